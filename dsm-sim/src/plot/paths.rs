//! Runs as paths in a plane, with the edges of the limits.

use super::{COLOURS, Curve, Drawn, HEADER, LIMIT, Points, coloured, draw_header};
use crate::{Run, Sample};
use dsm_codegen::{Edge, Formula, Instant, Plane, Scenario, Shape};
use plotters::prelude::*;

/// In pixels: the chart, and the room for its labels.
const CHART: (u32, u32) = (900, 700);
const LABELS: u32 = 56;
/// The view reaches this share of the paths' extent beyond them.
const BORDER: f64 = 0.3;
/// Axes whose extents are within this factor get one scale, so that circles are round.
const ALIKE: f64 = 8.0;
/// Edges are traced on this many cells a side.
const CELLS: u8 = 150;
/// Of the limits that move with other states, only the nearest few are drawn, each as it was at its nearest.
const MOVING_EDGES: usize = 6;
const MOST_POINTS: usize = 600;
/// Points that move are drawn at about this many times.
const MOMENTS: usize = 40;
const SHAPE: RGBColor = RGBColor(60, 60, 60);
const NEAREST: RGBColor = RGBColor(235, 150, 120);

/// The lower and upper end of each axis.
type View = [[f64; 2]; 2];

fn instant<'a>(sample: &'a Sample, p: &'a [f64]) -> Instant<'a> {
    Instant { t: sample.t, x: &sample.x, u: &sample.decision.u, v: &sample.v, p }
}

fn paths(run: &Run, points: &mut Formula, params: &mut Formula) -> Vec<Points> {
    let mut paths: Vec<Points> = Vec::new();
    for sample in run.samples.iter().step_by(run.samples.len().div_ceil(MOST_POINTS).max(1)).chain(run.samples.last()) {
        let places = points.at(instant(sample, params.at(instant(sample, &[])))).chunks_exact(2);
        paths.resize(places.len(), Vec::new());
        let finite = paths.iter_mut().zip(places).filter(|(_, place)| place.iter().all(|along| along.is_finite()));
        finite.for_each(|(path, place)| path.push((place[0], place[1])));
    }
    paths
}

/// The places of each shape at some moments of `run`, without repeats, and whether it is a polygon.
fn shapes(run: &Run, mut shapes: Vec<Shape>, scenario: &mut Scenario) -> Vec<(Points, bool)> {
    let mut all = Vec::new();
    for sample in run.samples.iter().step_by(run.samples.len().div_ceil(MOMENTS).max(1)).chain(run.samples.last()) {
        let points = scenario.points_at(sample.t, run.report.period);
        let now = instant(sample, scenario.params.at(instant(sample, &[])));
        for shape in &mut shapes {
            let places = shape.places(now, &points).into_iter().filter(|[x, y]| (x + y).is_finite());
            let own = (places.map(Into::into).collect::<Points>(), shape.is_polygon);
            all.extend((!own.0.is_empty() && !all.contains(&own)).then_some(own));
        }
    }
    all
}

/// It holds the `paths` with room round them, and the `shapes` whole.
fn view(paths: &[Points], shapes: &[(Points, bool)]) -> View {
    let border = if shapes.is_empty() { BORDER } else { 0.25 * BORDER };
    let ends = [0, 1].map(|axis| {
        let along = || paths.iter().chain(shapes.iter().map(|shape| &shape.0)).flatten().map(|&(x, y)| [x, y][axis]);
        [along().reduce(f64::min).unwrap_or(0.0), along().reduce(f64::max).unwrap_or(0.0)]
    });
    let pixels = [CHART.0, CHART.1].map(f64::from);
    let scales = [0, 1].map(|axis| (1.0 + 2.0 * border) * (ends[axis][1] - ends[axis][0]) / pixels[axis]);
    let coarser = Some(scales[0].max(scales[1])).filter(|scale| scale.is_normal()).unwrap_or(pixels[0].recip());
    [0, 1].map(|axis| {
        let scale = if ALIKE * scales[axis] >= coarser || !scales[axis].is_normal() { coarser } else { scales[axis] };
        [-0.5, 0.5].map(|side| 0.5 * (ends[axis][0] + ends[axis][1]) + side * scale * pixels[axis])
    })
}

/// Where the margin changes sign, as one segment for each pair of crossings round a cell.
fn trace(edge: &mut Edge, now: Instant<'_>, view: View) -> Vec<Points> {
    let along = |axis: usize, k: u8| view[axis][0] + (view[axis][1] - view[axis][0]) * f64::from(k) / f64::from(CELLS);
    let mut corner = |place: [f64; 2]| (place, edge.margin(now, place));
    let grid: Vec<Vec<([f64; 2], f64)>> =
        (0..=CELLS).map(|i| (0..=CELLS).map(|j| corner([along(0, i), along(1, j)])).collect()).collect();
    let mut segments = Vec::new();
    for (left, right) in grid.windows(2).flat_map(|columns| columns[0].windows(2).zip(columns[1].windows(2))) {
        let ring = [left[0], right[0], right[1], left[1], left[0]];
        let crossed = ring.windows(2).filter(|side| (side[0].1 < 0.0) != (side[1].1 < 0.0));
        let crossings = crossed.map(|side| {
            let (((from, a), (to, b)), mixed) = ((side[0], side[1]), |a: f64, b: f64, share: f64| a + share * (b - a));
            (mixed(from[0], to[0], a / (a - b)), mixed(from[1], to[1], a / (a - b)))
        });
        let crossings: Points = crossings.filter(|(x, y)| (x + y).is_finite()).collect();
        segments.extend(crossings.chunks_exact(2).map(<[_]>::to_vec));
    }
    segments
}

/// The segments of every edge in view, with their colours.
fn edges(run: &Run, mut edges: Vec<Edge>, scenario: &mut Scenario, view: View) -> Vec<(Vec<Points>, RGBColor)> {
    let worst = |edge: &Edge| &run.summary.worst[edge.limit];
    edges.sort_by(|a, b| worst(a).margin.total_cmp(&worst(b).margin));
    let (mut traced, mut moving) = (Vec::new(), 0);
    for mut edge in edges {
        moving += usize::from(!edge.is_fixed);
        let then = run.samples.iter().find(|sample| sample.t >= worst(&edge).time).or(run.samples.last());
        if let Some(sample) = then.filter(|_| edge.is_fixed || moving <= MOVING_EDGES) {
            let colour = if edge.is_fixed { LIMIT } else { NEAREST };
            edge.set_points(&scenario.points_at(sample.t, run.report.period));
            let own = (trace(&mut edge, instant(sample, scenario.params.at(instant(sample, &[]))), view), colour);
            traced.extend((!own.0.is_empty() && !traced.contains(&own)).then_some(own));
        }
    }
    traced
}

pub(super) fn draw(svg: &mut String, title: &str, curves: &[Curve<'_>], plane: Plane, mut scenario: Scenario) -> Drawn {
    let (first, curves) = (curves.first().ok_or("there is no run")?.run, coloured(curves));
    let Plane { axes, mut points, edges: all, shapes: given, .. } = plane;
    let runs: Vec<Vec<Points>> =
        curves.iter().map(|(curve, _)| paths(curve.run, &mut points, &mut scenario.params)).collect();
    let shapes = shapes(first, given, &mut scenario);
    let view = view(&runs[0], &shapes);
    let edges = edges(first, all, &mut scenario, view);

    let page = SVGBackend::with_string(svg, (CHART.0 + 2 * LABELS, HEADER + CHART.1 + LABELS)).into_drawing_area();
    page.fill(&WHITE)?;
    let (header, body) = page.split_vertically(HEADER);
    let keys = [("limit", LIMIT), ("limit, when nearest", NEAREST)].into_iter();
    let keys = keys.filter(|key| edges.iter().any(|edge| edge.1 == key.1));
    draw_header(&header, title, &curves, keys.chain(shapes.first().map(|_| ("points, polygons", SHAPE))))?;
    let mut chart = ChartBuilder::on(&body)
        .margin_right(LABELS)
        .x_label_area_size(LABELS)
        .y_label_area_size(LABELS)
        .build_cartesian_2d(view[0][0]..view[0][1], view[1][0]..view[1][1])?;
    let [across, up] = view.map(|[low, high]| super::tick(high - low));
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(RGBColor(232, 232, 232))
        .x_desc(&axes[0])
        .y_desc(&axes[1])
        .x_label_formatter(&across)
        .y_label_formatter(&up)
        .label_style(("sans-serif", 15))
        .draw()?;
    for (segments, colour) in edges {
        chart.draw_series(segments.into_iter().map(|segment| PathElement::new(segment, colour.stroke_width(2))))?;
    }
    for (places, is_polygon) in shapes {
        if is_polygon {
            chart.draw_series([PathElement::new([&places[..], &places[..1]].concat(), SHAPE.stroke_width(1))])?;
        }
        chart.draw_series(places.into_iter().map(|place| Circle::new(place, 2, SHAPE.filled())))?;
    }
    let is_in_view =
        |&(x, y): &(f64, f64)| (view[0][0]..=view[0][1]).contains(&x) && (view[1][0]..=view[1][1]).contains(&y);
    for (paths, (curve, colour)) in runs.iter().zip(&curves).rev() {
        for (k, path) in paths.iter().enumerate() {
            // Beside no other filter, the members of a fleet differ in colour.
            let colour = if curve.is_filtered() && curves.len() <= 2 { COLOURS[k % COLOURS.len()] } else { *colour };
            let style = colour.stroke_width(1 + u32::from(curve.is_filtered()));
            chart.draw_series(path.split(|point| !is_in_view(point)).map(|part| PathElement::new(part, style)))?;
            let ends = [(path.first(), style), (path.last(), colour.filled())].into_iter();
            let ends = ends.filter_map(|(end, style)| Some(Circle::new(*end.filter(|end| is_in_view(end))?, 4, style)));
            chart.draw_series(ends)?;
        }
    }
    Ok(page.present()?)
}

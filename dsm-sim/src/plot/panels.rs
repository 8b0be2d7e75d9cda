//! Runs over time: a panel for each state, input and other limited quantity, and the margin.

use super::{Curve, Drawn, HEADER, LIMIT, MEASURED, Points, coloured, draw_header};
use crate::{Run, Sample};
use dsm_codegen::{Signal, brief, families};
use plotters::coord::Shift;
use plotters::prelude::*;

const PANEL: (u32, u32) = (520, 210);
/// With more panels than this, an array keeps only its members that came nearest to a limit.
const MOST_PANELS: usize = 24;
const OF_AN_ARRAY: usize = 2;

type Reading = Box<dyn Fn(&Sample) -> f64>;

struct Panel {
    title: String,
    value: Reading,
    limits: Vec<Reading>,
    target: Option<Reading>,
    measured: Option<Reading>,
    needs_filter: bool,
}

fn panels(run: &Run) -> Vec<Panel> {
    let band = |index: usize| -> Reading { Box::new(move |sample| sample.bands[index]) };
    let limits = |on: Signal| {
        run.signals
            .iter()
            .enumerate()
            .filter(|(_, signal)| **signal == on)
            .flat_map(|(k, _)| [band(3 * k + 1), band(3 * k + 2)])
            .collect()
    };
    let panel = |title: &str, on: Signal, value: Reading| Panel {
        title: title.into(),
        value,
        limits: limits(on),
        target: None,
        measured: None,
        needs_filter: false,
    };
    let (report, mut panels) = (&run.report, Vec::new());
    panels.extend(report.states.iter().enumerate().map(|(i, name)| Panel {
        measured: is_noisy(run, i).then(|| -> Reading { Box::new(move |sample| sample.measured[i]) }),
        ..panel(name, Signal::State(i), Box::new(move |sample| sample.x[i]))
    }));
    for (k, signal) in run.signals.iter().enumerate() {
        if let Signal::Other(name) = signal {
            panels.push(panel(&format!("constraint {name}"), signal.clone(), band(3 * k)));
        }
    }
    panels.extend(report.inputs.iter().enumerate().map(|(j, name)| {
        panel(&format!("input {name}"), Signal::Input(j), Box::new(move |sample| sample.decision.u[j]))
    }));
    panels.extend(report.references.iter().enumerate().map(|(k, name)| Panel {
        target: run.has_target.then(|| -> Reading { Box::new(move |sample| sample.target[k]) }),
        needs_filter: true,
        ..panel(&format!("reference {name}"), Signal::Reference(k), Box::new(move |sample| sample.v[k]))
    }));
    let judged = |title: String, value: Reading, limits: &[f64]| Panel {
        limits: limits.iter().map(|&limit| -> Reading { Box::new(move |_| limit) }).collect(),
        target: None,
        measured: None,
        needs_filter: true,
        title,
        value,
    };
    for (j, unknown) in run.unknowns.iter().enumerate().filter(|(_, unknown)| !unknown.is_constant) {
        panels.push(judged(
            format!("disturbance {}", unknown.name),
            Box::new(move |sample| sample.unknowns[j]),
            &unknown.range,
        ));
    }
    panels.push(judged("margin Δ".into(), Box::new(|sample| sample.decision.margin), &[0.0]));
    panels.extend(
        run.is_watched.then(|| judged("uncertainty used".into(), Box::new(|sample| sample.uncertainty_used), &[1.0])),
    );
    panels
}

fn those_that_matter(panels: Vec<Panel>, run: &Run) -> Vec<Panel> {
    if panels.len() <= MOST_PANELS {
        return panels;
    }
    let nearness = |panel: &Panel| {
        let gaps =
            run.samples.iter().flat_map(|at| panel.limits.iter().map(|limit| (limit(at) - (panel.value)(at)).abs()));
        gaps.fold(f64::INFINITY, f64::min)
    };
    let (nearness, mut kept): (Vec<f64>, _) = (panels.iter().map(nearness).collect(), Vec::new());
    for (_, mut members) in families(panels.iter().map(|panel| panel.title.as_str())) {
        members.sort_by(|&a, &b| nearness[a].total_cmp(&nearness[b]));
        kept.extend(members.into_iter().take(OF_AN_ARRAY));
    }
    panels.into_iter().enumerate().filter(|(k, _)| kept.contains(k)).map(|(_, panel)| panel).collect()
}

fn is_noisy(run: &Run, state: usize) -> bool {
    run.samples.iter().any(|sample| sample.measured[state] != sample.x[state])
}

/// The least and greatest point of each stretch: the file stays small, and no spike is lost.
fn thinned(run: &Run, reading: &Reading) -> Points {
    let stretches = run.samples.chunks(run.samples.len().div_ceil(220).max(1)).flat_map(|stretch| {
        let points = || stretch.iter().map(|sample| (sample.t, reading(sample))).filter(|(_, y)| y.is_finite());
        let mut ends: Points = points()
            .min_by(|a, b| a.1.total_cmp(&b.1))
            .into_iter()
            .chain(points().max_by(|a, b| a.1.total_cmp(&b.1)))
            .collect();
        ends.sort_by(|a, b| a.0.total_cmp(&b.0));
        ends.dedup();
        ends
    });
    stretches.collect()
}

fn span<'a>(lines: impl IntoIterator<Item = &'a Points>) -> Option<(f64, f64)> {
    lines.into_iter().flatten().map(|&(_, y)| (y, y)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}

fn draw_panel(
    area: &DrawingArea<SVGBackend<'_>, Shift>,
    panel: &Panel,
    curves: &[(Curve<'_>, RGBColor)],
    first: &Run,
) -> Drawn {
    let shown = curves.iter().filter(|(curve, _)| curve.is_filtered() || !panel.needs_filter);
    let mut lines: Vec<(Points, RGBColor, bool)> =
        shown.map(|(curve, colour)| (thinned(curve.run, &panel.value), *colour, curve.is_filtered())).collect();
    lines.extend(panel.measured.iter().map(|measured| (thinned(first, measured), MEASURED, true)));
    let guides =
        panel.limits.iter().map(|limit| (limit, LIMIT)).chain(panel.target.iter().map(|target| (target, BLACK)));
    let guides: Vec<(Points, RGBColor)> = guides.map(|(reading, colour)| (thinned(first, reading), colour)).collect();

    // An unfiltered run may fly off the page. It gets some room, but does not set the scale.
    let all = span(lines.iter().map(|line| &line.0)).unwrap_or((0.0, 0.0));
    let core = span(lines.iter().filter(|line| line.2).map(|line| &line.0)).unwrap_or(all);
    let core =
        span(guides.iter().map(|guide| &guide.0)).map_or(core, |guide| (core.0.min(guide.0), core.1.max(guide.1)));
    let size = Some((core.1 - core.0).max(1e-6 * core.0.abs())).filter(|size| size.is_normal()).unwrap_or(1.0);
    let (low, high) = (
        all.0.clamp(core.0 - 0.5 * size, core.0) - 0.06 * size,
        all.1.clamp(core.1, core.1 + 0.5 * size) + 0.06 * size,
    );
    let end =
        curves.iter().filter_map(|(curve, _)| curve.run.samples.last()).map(|sample| sample.t).fold(0.0, f64::max)
            + first.report.period;

    let mut chart = ChartBuilder::on(area)
        .caption(&panel.title, ("sans-serif", 16))
        .margin(6)
        .margin_right(16)
        .x_label_area_size(22)
        .y_label_area_size(56)
        .build_cartesian_2d(0.0..end, low..high)?;
    let tick = super::tick(high - low);
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(RGBColor(232, 232, 232))
        .x_labels(9)
        .y_labels(6)
        .x_label_formatter(&|t| format!("{} s", brief(*t)))
        .y_label_formatter(&tick)
        .label_style(("sans-serif", 13))
        .draw()?;
    for (points, colour) in guides {
        chart.draw_series(DashedLineSeries::new(points, 9, 6, colour.stroke_width(1)))?;
    }
    for (points, colour, is_filtered) in lines.into_iter().rev() {
        let clipped: Points = points.into_iter().map(|(t, y)| (t, y.clamp(low, high))).collect();
        for visible in
            clipped.chunk_by(|a, b| a.1 != b.1 || (a.1 > low && a.1 < high)).filter(|visible| visible.len() > 1)
        {
            chart.draw_series(LineSeries::new(
                visible.iter().copied(),
                colour.stroke_width(1 + u32::from(is_filtered)),
            ))?;
        }
    }
    Ok(())
}

pub(super) fn draw(svg: &mut String, title: &str, curves: &[Curve<'_>]) -> Drawn {
    let first = curves.first().ok_or("there is no run")?.run;
    let (panels, curves) = (those_that_matter(panels(first), first), coloured(curves));
    let columns = if panels.len() > 12 { 3 } else { 2 };
    let rows = panels.len().div_ceil(columns);
    let page =
        SVGBackend::with_string(svg, (PANEL.0 * columns as u32, HEADER + PANEL.1 * rows as u32)).into_drawing_area();
    page.fill(&WHITE)?;
    let (header, body) = page.split_vertically(HEADER);
    let keys = panels.iter().any(|panel| panel.measured.is_some()).then_some(("measured", MEASURED));
    let keys = keys.into_iter().chain([("limit", LIMIT)]).chain(first.has_target.then_some(("target", BLACK)));
    draw_header(&header, title, &curves, keys)?;
    for (area, panel) in body.split_evenly((rows, columns)).iter().zip(&panels) {
        draw_panel(area, panel, &curves, first)?;
    }
    Ok(page.present()?)
}

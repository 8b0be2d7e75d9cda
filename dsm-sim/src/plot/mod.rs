//! Runs as SVG pictures.

mod panels;
mod paths;

use crate::{Error, Run};
use dsm_codegen::{Plane, Scenario, brief_beside};
use plotters::coord::Shift;
use plotters::prelude::*;

const HEADER: u32 = 64;
/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 5] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
];
const UNFILTERED: RGBColor = RGBColor(150, 150, 150);

/// The label of a tick on an axis with this `span`. What is only rounding away from zero is zero.
fn tick(span: f64) -> impl Fn(&f64) -> String {
    move |&at| brief_beside(if at.abs() < 1e-9 * span { 0.0 } else { at }, span)
}
const MEASURED: RGBColor = RGBColor(240, 200, 60);
const LIMIT: RGBColor = RGBColor(213, 60, 0);

/// A run, and its name in the legend.
#[derive(Clone, Copy, Debug)]
pub struct Curve<'a> {
    /// The name.
    pub label: &'a str,
    /// The run.
    pub run: &'a Run,
}

impl Curve<'_> {
    fn is_filtered(&self) -> bool {
        self.run.samples.iter().any(|sample| !sample.decision.margin.is_nan())
    }
}

type Points = Vec<(f64, f64)>;
type Drawn = Result<(), Box<dyn std::error::Error>>;

fn coloured<'a>(curves: &[Curve<'a>]) -> Vec<(Curve<'a>, RGBColor)> {
    let mut colours = COLOURS.iter().cycle();
    let mut next =
        |curve: &Curve<'_>| if curve.is_filtered() { colours.next().copied().unwrap_or(BLACK) } else { UNFILTERED };
    curves.iter().map(|curve| (*curve, next(curve))).collect()
}

/// The title, and a legend of the `curves` and the other `keys`.
fn draw_header<'a>(
    header: &DrawingArea<SVGBackend<'_>, Shift>,
    title: &str,
    curves: &[(Curve<'a>, RGBColor)],
    keys: impl Iterator<Item = (&'a str, RGBColor)>,
) -> Drawn {
    header.draw(&Text::new(title, (16, 10), ("sans-serif", 20)))?;
    let mut left = 16;
    for (label, colour) in curves.iter().map(|(curve, colour)| (curve.label, *colour)).chain(keys) {
        header.draw(&PathElement::new([(left, 47), (left + 22, 47)], colour.stroke_width(3)))?;
        header.draw(&Text::new(label, (left + 28, 42), ("sans-serif", 15)))?;
        left += 46 + 7 * label.chars().count() as i32;
    }
    Ok(())
}

/// Draws runs of one model over each other. The first gives the limits, and lies on top.
///
/// # Errors
/// If there is no run, or the runs are of different models.
pub fn plot(title: &str, curves: &[Curve<'_>]) -> Result<String, Error> {
    rendered(curves, |svg| panels::draw(svg, title, curves))
}

/// Draws the paths of runs of `scenario` in a `plane`, with the edges of the limits that the first one came near.
///
/// # Errors
/// As for [`plot`].
pub fn plot_paths(title: &str, curves: &[Curve<'_>], plane: &Plane, scenario: &Scenario) -> Result<String, Error> {
    rendered(curves, |svg| paths::draw(svg, title, curves, plane.clone(), scenario.clone()))
}

fn rendered(curves: &[Curve<'_>], draw: impl FnOnce(&mut String) -> Drawn) -> Result<String, Error> {
    if curves.windows(2).any(|pair| pair[0].run.report != pair[1].run.report) {
        return Err(Error::Plot("the runs are of different models".into()));
    }
    let mut svg = String::new();
    draw(&mut svg).map_err(|error| Error::Plot(error.to_string()))?;
    Ok(svg)
}

//! Curved limits: their bounds between two nodes, and the edge of a curved U.

use crate::support::*;
use dsm_runtime::kernel::model::{Outputs, Shape};

fn swing(limit: &str) -> String {
    format!(
        "filter Swing;
        state x, dx; input u in [-50, 50]; reference v;
        dynamics {{ der(x) = dx; der(dx) = u; }}
        equilibrium {{ x = v; dx = 0; u = 0; }}
        prestabilizer {{ u = 1.25 * (v - x) - dx; }}
        constraints {{ edge: {limit} <= 1; }}
        settings {{ horizon = 12; period = 0.001; }}"
    )
}

fn curved_shapes(text: &str) -> Vec<Shape> {
    let tapes = compile(text).tapes();
    tapes.output_table().iter().map(|output| output.shape).filter(|&shape| shape != Shape::Affine).collect()
}

/// The least room on the flow, which is known in closed form: its poles are −0.5 ± i.
fn true_margin([x, dx, v]: [f64; 3], value: fn(f64, f64) -> f64) -> f64 {
    let (a, b) = (x - v, dx + 0.5 * (x - v));
    let room = |t: f64| {
        let ((sin, cos), decay) = (t.sin_cos(), (-0.5 * t).exp());
        let away = decay * (a * cos + b * sin);
        1.0 - value(v + away, decay * (b * cos - a * sin) - 0.5 * away)
    };
    (0..=12_000).map(|k| room(0.001 * f64::from(k))).fold(f64::INFINITY, f64::min)
}

/// Neither `margin` nor a step may claim more room than there is, nor deny room that there is plenty of.
fn bounds_the_flow(text: &str, value: fn(f64, f64) -> f64) {
    let mut filter = double(text);
    let (mut rng, mut inside, mut outside) = (fastrand::Rng::with_seed(3), 0, 0);
    for _ in 0..500 {
        let start = [0.9, 1.8, 0.8].map(|size| size * uniform(&mut rng));
        let (x, v, truth) = ([start[0], start[1]], [start[2]], true_margin(start, value));
        let margin = filter.margin(&x, &v);
        assert!(margin <= truth + 2e-3 && (truth < 0.05 || margin > 0.0), "{start:?}: {margin}, truly {truth}");
        outside += usize::from(truth < 0.0 && value(start[0], start[1]) < 1.0);
        if filter.reset(&x, &v).is_ok() {
            let stepped = filter.step(&x, &filter.prestabilizer(&x, &v), &v).margin;
            assert!(stepped <= truth + 1e-2 && (truth < 0.05 || stepped > 0.0), "{start:?}: {stepped}, truly {truth}");
            inside += 1;
        }
    }
    assert!(inside > 100 && outside > 30, "{inside} inside; {outside} that leave later");
}

#[test]
fn a_round_limit_is_bounded_by_bezier_points() {
    let text = swing("x^2 + 0.25 * dx^2");
    assert_eq!(curved_shapes(&text), [Shape::Convex]);
    bounds_the_flow(&text, |x, dx| x * x + 0.25 * dx * dx);
    withstands(&text, 1.0, double);
}

#[test]
fn any_other_is_bounded_by_intervals() {
    let text = swing("x^2 + 0.25 * dx^2 + 0.2 * sin(3 * x) * dx");
    assert_eq!(curved_shapes(&text), [Shape::General]);
    bounds_the_flow(&text, |x, dx| x * x + 0.25 * dx * dx + 0.2 * (3.0 * x).sin() * dx);
    withstands(&text, 1.0, double);
}

const FACES: &str = "filter Faces;
    param round = 1 in [0, 1];
    state x, y; input a, b; reference x_ref in [-9, 9], y_ref in [-9, 9];
    dynamics { der(x) = a; der(y) = b; }
    equilibrium { x = x_ref; y = y_ref; a = 0; b = 0; }
    prestabilizer { a = x_ref - x; b = y_ref - y; }
    constraints { disc: a^2 + b^2 <= 4 - 3 * round; oval: sqrt((a - 0.2)^2 + 2 * b^2) <= 1.5; }
    settings { horizon = 5; period = 0.01; }";

/// Along a line the disc is a parabola, whose root is known. A norm is not, and takes a search.
#[test]
fn a_large_input_stops_at_the_edge_of_a_curved_u() {
    for (round, used) in [
        (1.0, (|[a, b]| a * a + b * b) as fn([f64; 2]) -> f64),
        (0.0, |[a, b]| ((a - 0.2).powi(2) + 2.0 * b * b).sqrt() / 1.5),
    ] {
        for turn in 0..40 {
            let (mut filter, (sin, cos)) = (double(FACES), f64::from(turn).sin_cos());
            assert!(filter.set_params(&[round], &[0.0; 2]).is_ok());
            filter.reset(&[0.0; 2], &[0.0; 2]).unwrap();
            let u = filter.step(&[0.0; 2], &[3.0 * cos, 3.0 * sin], &[0.0; 2]).u;
            assert!(
                (0.99..=1.0).contains(&used([u[0], u[1]])) && u[0] * cos + u[1] * sin > 0.9,
                "{round}, {turn}: {u:?}"
            );
        }
    }
}

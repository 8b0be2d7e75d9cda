//! The generated code: its text, its size and its types.

use crate::support::*;
use dsm_runtime::prelude::*;

for_each_model!(snapshot, dsm_models, |F, name| {
    let model = bundled(name);
    insta::assert_snapshot!(name, model.rust());
    assert_eq!(model.rust(), compile(&plain_model(name)).rust(), "scenarios must add nothing");
    assert_eq!(model.report().ram_f64, size_of::<F<f64>>());
    assert_eq!(model.report().ram_f32, size_of::<F<f32>>());
});

#[test]
fn snapshots_of_the_other_models() {
    for name in ["cruise_control", "teleoperated_drone"] {
        insta::assert_snapshot!(name, bundled(name).rust());
    }
}

#[test]
fn a_longer_horizon_grows_only_the_grid() {
    let code = |horizon: &str| {
        let code = compile(&edited(BASE, &[horizon])).rust();
        code[code.find("fn plant").unwrap()..].to_owned()
    };
    assert_eq!(code("horizon = 8 => horizon = 8"), code("horizon = 8 => horizon = 800"));
}

#[test]
fn the_fixed_interface() -> Result<(), Box<dyn std::error::Error>> {
    fn is_plain_data<F: Send + Sync + Clone + Default + 'static>(_: &F) {}
    static SHARED: dsm_models::CartPole<f32> = dsm_models::CartPole::new();
    is_plain_data(&SHARED);
    let (mut filter, x) = (SHARED.clone(), nalgebra::SVector::from([0.0, std::f32::consts::PI, 0.0, 0.0]));
    filter.reset(x.as_ref(), &[0.0])?;
    let out = filter.step(x.as_ref(), &[0.1], &[0.5]);
    assert_eq!((out.u, out.w, out.status, out.limit), ([0.1], [0.5], Status::Nominal, None));
    assert_eq!(filter.reference(), [0.0005]);
    assert_eq!(filter.step_with(x.as_ref(), &[0.1], &[0.0]).w, [0.0]);
    assert_eq!(filter.equilibrium(&[0.0]), (x.into(), [0.0]));
    Ok(())
}

#[test]
fn outputs_have_defmt_formats() {
    fn name_of<F: defmt::Format>(_: &F) -> &'static str {
        std::any::type_name::<F>()
    }
    let mut filter = dsm_models::DoubleIntegrator::<f32>::new();
    assert!(name_of(&filter.step(&[0.0; 2], &[0.0], &[0.0])).contains("Output"));
    assert!(name_of(&filter.reset(&[0.0; 2], &[0.0])).contains("Unsafe"));
    assert!(name_of(&filter.set_params([], &[0.0; 2])).contains("SettingError"));
}

/// A model whose names are Rust's keywords and the generated code's own.
#[test]
fn names_cannot_break_the_output() {
    #[allow(dead_code)]
    struct Option;
    dsm_filter! {
        /// Ends a comment */ and a "string\".
        filter T;
        param fn = 1 in [0.5, 2], Self = 1, self_ = 1, θ = 1, theta = 1;
        state state, j;
        input type in [-θ, theta];
        reference W;
        let t1 = 2 * j, d_state = W - state, sin_state = sin(state), T = t1, plus = T;
        dynamics { der(state) = j; der(j) = fn * type - 0.1 * sin_state * j; }
        equilibrium { state = W; j = 0; type = 0; }
        prestabilizer { type = d_state - plus; }
        constraints { match: -Self <= state <= self_; }
        settings { horizon = 8; period = 0.01; }
    }
    let filter = T::<f64>::new();
    assert_eq!(filter.prestabilizer(&[0.25, 1.0], &[1.0]), [-1.25]);
    assert_eq!(filter.params().fn_, 1.0);
    assert_eq!(filter.constraint_names()[0], "match.upper");
}

#[test]
fn the_exported_runtime_lists_every_source_file() {
    lists_every_source_file("dsm-runtime/src", dsm_runtime::sources::FILES);
    lists_every_source_file("dsm-kernel/src", dsm_runtime::kernel::sources::FILES);
}

fn lists_every_source_file(folder: &str, list: &[(&str, &str)]) {
    let source = root().join(folder);
    let entries = |folder: &std::path::Path| std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let files = entries(&source).flat_map(|path| if path.is_dir() { entries(&path).collect() } else { vec![path] });
    let (mut present, mut listed): (Vec<_>, Vec<_>) =
        (files.collect(), list.iter().map(|(path, _)| source.join(path)).collect());
    present.sort();
    listed.sort();
    assert_eq!(present, listed);
}

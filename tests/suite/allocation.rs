//! No call allocates.

use crate::support::*;
use allocation_counter::measure;
use dsm_runtime::{Array, Filter, Model, Real};
use std::hint::black_box;

fn check<M: Model, T: Real>(mut filter: Filter<M, T>, name: &str) {
    let reference = reference(name);
    assert_eq!(measure(|| drop(black_box(vec![1]))).count_total, 1, "the counter must count");
    for case in &reference.cases {
        let (x, v, target) = (array(&case.x), array(&case.v), array(&reference.task.target));
        let (kappa, nan) = (array(&reference.task.nominal(&case.x)), Array::from_fn(|_| T::NAN));
        let counted = measure(|| {
            black_box((filter.reset(&x, &v).is_ok(), filter.start(&x).is_ok(), filter.margin(&x, &v)));
            black_box([filter.step(&x, &kappa, &target), filter.step(&nan, &kappa, &target)]);
            black_box([filter.step_with(&x, &kappa, &target), filter.solve(&x, &v, &kappa, &target)]);
            black_box((filter.sensitivities(&x, &v, T::ONE), filter.jacobians(&x, &v), filter.rows(&x, &v).count()));
            black_box((filter.set_params(filter.params(), &x).is_ok(), filter.set_tightening(None).is_ok()));
            black_box((filter.dynamics(&x, &kappa), filter.constraints(&x, &v), filter.equilibrium(&v)));
        });
        assert_eq!(counted.count_total, 0);
    }
}

for_each_model!(no_call_allocates, dsm_models, |F, name| {
    check(F::<f32>::new(), name);
    check(F::<f64>::new(), name);
});

//! The built-in QP solver against Clarabel.

use crate::support::*;
use dsm_runtime::qp::{Failure, Qp, blocks, iteration_limit};
use dsm_runtime::{Dim, Len, Real, Vector, clarabel};
use fastrand::Rng;

/// Every problem has the same room, so that the two solvers are compiled once for each number of unknowns.
type Room = Len<{ blocks(512) }>;

#[derive(Default, Debug)]
struct Tally {
    solved: usize,
    infeasible: usize,
    /// Clarabel gave no verdict.
    undecided: usize,
    worst_gap: f64,
    most_iterations: u16,
}

/// How far `y` is outside the worst row, as a share of the problem's size.
fn violation<D: Dim, B: Dim, T: Real>(qp: &Qp<D, B, T>, y: &[f64], size: f64) -> f64 {
    let each = qp.rows().map(|row| {
        let (a, lower, upper): (_, f64, f64) = (vector(row.a), row.lower.into(), row.upper.into());
        (lower - dot(&a, y)).max(dot(&a, y) - upper) / a.iter().map(|a| a.abs()).sum::<f64>().max(1e-300) / size
    });
    each.fold(0.0, f64::max)
}

impl Tally {
    fn compare<D: Dim, B: Dim, T: Real>(&mut self, qp: &mut Qp<D, B, T>, target: &Vector<D, T>, what: &str) {
        let (ours, theirs, single) = (qp.solve(target), clarabel::solve(qp, target), size_of::<T>() == 4);
        self.most_iterations = self.most_iterations.max(ours.iterations);
        assert!(usize::from(ours.iterations) <= iteration_limit(D::LEN));
        let goal = vector(target);
        let size = |y: &[f64]| peak(y).max(peak(&goal)).max(1e-30);
        if let Ok(optimum) = ours.outcome {
            let y = vector(optimum.y);
            assert!(violation(qp, &y, size(&y)) <= if single { 5e-6 } else { 1e-11 }, "{what}: a row is broken");
        }
        match (ours.outcome, theirs.outcome) {
            (Ok(ours), Ok(theirs)) => {
                let [ours, theirs] = [ours.y, theirs.y].map(vector);
                let distance = |y: &[f64]| y.iter().zip(&goal).map(|(y, goal)| (y - goal).powi(2)).sum::<f64>().sqrt();
                let gap = (distance(&ours) - distance(&theirs)).abs() / size(&theirs);
                assert!(gap <= if single { 2e-3 } else { 1e-6 }, "{what}: {ours:?} is not {theirs:?}");
                (self.solved, self.worst_gap) = (self.solved + 1, self.worst_gap.max(gap));
            }
            (Err(Failure::Infeasible), Err(Failure::Infeasible)) => self.infeasible += 1,
            (_, Err(Failure::Stalled)) => self.undecided += 1,
            (ours, theirs) => panic!("{what}: {ours:?}, but Clarabel has {theirs:?}"),
        }
    }
}

fn random_problem<const N: usize, T: Real>(seed: u64, tally: &mut Tally) {
    let (mut rng, mut qp) = (Rng::with_seed(seed), Qp::<Len<N>, Room, T>::new());
    let random = |rng: &mut Rng| [(); N].map(|()| uniform(rng));
    let (inside, mut last, kind) = (random(&mut rng), random(&mut rng), seed / 4 % 5);
    for _ in 0..if rng.bool() { rng.usize(1..20) } else { rng.usize(20..300) } {
        let a = match (kind, rng.u8(..6)) {
            (1, 0) => [0.0; N],
            (1, 1..=3) => last,
            (2, 1..) => last.map(|a| a + 10_f64.powi(-rng.i32(2..9)) * uniform(&mut rng)),
            _ => random(&mut rng),
        };
        // Kind 3 puts many rows through one point. They all leave room along the first axis.
        let a: [f64; N] = std::array::from_fn(|j| if kind == 3 && j == 0 { a[0].abs() + 0.1 } else { a[j] });
        let (scale, value) = (10_f64.powi(rng.i32(-6..=6)), dot(&a, &inside));
        let room = if kind == 3 && rng.bool() { 0.0 } else { 0.01 + rng.f64() };
        let upper = if kind != 3 && rng.bool() { value + 0.01 + rng.f64() } else { f64::INFINITY };
        qp.push(&a.map(|a| T::of(scale * a)), T::of(scale * (value - room)), T::of(scale * upper));
        last = a;
    }
    if kind == 4 {
        // Three rows whose sum is 0 ≥ 0.3. Their entries are short, so that the sum is exact in f32 too.
        let [a, b] = [(); 2].map(|()| random(&mut rng).map(|a| (a * 4096.0).round() / 4096.0));
        for a in [a, b, std::array::from_fn(|j| -a[j] - b[j])] {
            qp.push(&a.map(T::of), T::of(dot(&a, &inside) + 0.1), T::INFINITY);
            qp.push(&random(&mut rng).map(T::of), T::of(-50.0), T::of(50.0));
        }
    }
    let reach = 10_f64.powi(rng.i32(-1..3));
    tally.compare(&mut qp, &random(&mut rng).map(|y| T::of(reach * y)), &format!("seed {seed}"));
}

fn random_problems<T: Real>() {
    let mut tally = Tally::default();
    let sizes = [random_problem::<1, T>, random_problem::<2, T>, random_problem::<4, T>, random_problem::<7, T>];
    (0..10_000).for_each(|seed| sizes[seed as usize % 4](seed, &mut tally));
    println!("{}: {tally:?}", std::any::type_name::<T>());
    assert!(tally.solved >= 7900 && tally.infeasible >= 1900, "{tally:?}");
}

#[test]
#[ignore = "slow; .ci/run runs it"]
fn ten_thousand_problems_in_f64() {
    random_problems::<f64>();
}

#[test]
fn ten_thousand_problems_in_f32() {
    random_problems::<f32>();
}

fn check_real_rows<const N: usize>(name: &str) {
    let (mut filter, mut tally) = (double(&bundled_text(name)), Tally::default());
    let run = first_run(&bundled_text(name), &mut filter);
    for sample in run.samples.iter().step_by(run.samples.len() / 200) {
        let problem = filter.problem(&sample.x, &sample.v, &sample.kappa, &sample.rho);
        let mut qp = Qp::<Len<N>, Room, f64>::new();
        problem.rows.iter().for_each(|row| qp.push(&row.a, row.lower, row.upper));
        tally.compare(&mut qp, &array(&problem.target), &format!("t = {}", sample.t));
    }
    println!("{name}: {tally:?}");
    assert!(tally.solved >= 190 && tally.most_iterations > 0, "{tally:?}");
}

for_each_model!(real_rows_in_two_unknowns, check_real_rows::<2>, cart_pole double_integrator);
for_each_model!(real_rows_in_four_unknowns, check_real_rows::<4>, planar_quadrotor two_link_arm);
for_each_model!(real_rows_in_seven_unknowns, check_real_rows::<7>, quadrotor);

#[test]
fn unusable_rows_are_never_called_met() {
    let (nan, infinity) = (f64::NAN, f64::INFINITY);
    for (a, lower, upper, expected) in [
        ([nan, 0.0], -1.0, 1.0, Failure::Invalid),
        ([0.0, infinity], -infinity, infinity, Failure::Invalid),
        ([infinity, 0.0], -1.0, infinity, Failure::Invalid),
        ([1.0, 0.0], nan, 9.0, Failure::Invalid),
        ([1.0, 0.0], -9.0, nan, Failure::Invalid),
        ([0.0, 0.0], 1e-9, 1.0, Failure::Infeasible),
        ([1.0, 0.0], 2.0, 1.0, Failure::Infeasible),
        ([1.0, 0.0], infinity, infinity, Failure::Infeasible),
    ] {
        let mut qp = Qp::<Len<2>, Len<1>, f64>::new();
        qp.push(&a, lower, upper);
        assert_eq!(qp.solve(&[1.0, 0.0]).outcome.err(), Some(expected), "{a:?} {lower} {upper}");
    }
    let mut full = Qp::<Len<1>, Len<1>, f32>::new();
    (0..9).for_each(|_| full.push(&[1.0], -1.0, 1.0));
    assert_eq!(full.solve(&[0.0]).outcome.err(), Some(Failure::Invalid));
}

//! The equations of a plant at rest, on numbers. A point lists the states, the inputs and the references.
//!
//! Every entry is measured in its own size, and every equation in the sizes of its terms, so nothing depends on units.

use crate::design::{Matrix, Sampler, Times, between, largest, norm};
use crate::graph::{Graph, Id, Kind, Tape, Var};

/// An equation holds to this share of its terms, and a limit is broken by the second.
const HOLDS: f64 = 1e-13;
const BROKEN: f64 = 1e-9;
/// A slope below this share of its equation's terms is none.
pub(super) const NEGLIGIBLE: f64 = 1e-8;
/// It keeps a step finite where some equations repeat others.
const DAMPING: f64 = 1e-13;
/// Newton's steps from a guess, those from a neighbouring solution, and the halvings of one.
const STEPS: [usize; 2] = [60, 8];
const HALVINGS: i32 = 24;
/// A search makes as many guesses as this much work allows, within these bounds. They spread by a decade in so many.
const GUESS_WORK: usize = 2_000_000;
const GUESSES: [usize; 2] = [12, 200];
const GUESSES_A_DECADE: f64 = 25.0;
/// The first ones are positive, since a square gives a flow or a speed a mirror image that nobody means.
const POSITIVE_GUESSES: usize = 6;
/// A way is followed in at least this many steps. The shortest is this share of the first.
const WAY_STEPS: f64 = 16.0;
const SHORTEST_STEP: f64 = 1e-3;

/// A solution, with its params.
#[derive(Clone, Debug)]
pub(super) struct Rest {
    pub z: Vec<f64>,
    pub p: Vec<f64>,
}

/// Independent rows, and the entry that each determines.
pub(super) type Pivots = (Vec<usize>, Vec<usize>);

/// Why a search has found none.
pub(super) enum Miss {
    /// This equation is the furthest from holding.
    Equation(usize),
    /// There are solutions, but they break this margin.
    Margin(usize),
}

pub(super) struct Balance {
    /// The equations and the margins, and then their derivatives in one direction.
    tape: Tape,
    pub variables: Vec<Var>,
    pub equations: usize,
    rows: usize,
    /// The bounds that margins put on each entry alone.
    pub bounds: Vec<[Option<f64>; 2]>,
}

/// The rows near a point.
pub(super) struct Local {
    /// Each row's value and slopes, as shares of its terms. A slope is by a whole size.
    pub values: Vec<f64>,
    pub slopes: Matrix,
    terms: Vec<f64>,
    pub sizes: Vec<f64>,
}

const KINDS: [Kind; 3] = [Kind::State, Kind::Input, Kind::Reference];

impl Rest {
    /// Gives a `tape` this point, which has so many `variables` of each kind.
    pub fn load<'t>(&self, variables: &[Var], tape: &'t mut Tape) -> &'t mut Tape {
        set(tape, variables, &self.z, |kind| kind).set(Kind::Param, &self.p)
    }
}

fn set<'t>(tape: &'t mut Tape, variables: &[Var], mut values: &[f64], to: impl Fn(Kind) -> Kind) -> &'t mut Tape {
    for own in variables.chunk_by(|a, b| a.kind == b.kind) {
        tape.set(to(own[0].kind), &values[..own.len()]);
        values = &values[own.len()..];
    }
    tape
}

/// The bounds on each of the `variables` from the `margins` that are affine in it alone, at the params `p`.
pub(super) fn bounds(graph: &mut Graph, variables: &[Var], margins: &[Id], p: &[f64]) -> Vec<[Option<f64>; 2]> {
    let mut all = vec![[None::<f64>; 2]; variables.len()];
    for &margin in margins {
        let read = KINDS
            .into_iter()
            .flat_map(|kind| graph.variables(&[margin], kind).into_iter().map(move |index| Var { kind, index }));
        let [var] = read.collect::<Vec<Var>>()[..] else { continue };
        let slope = graph.partials(&[margin], var.kind, var.index)[0];
        let Some(k) = variables.iter().position(|&own| own == var).filter(|_| !graph.reads(slope, &KINDS)) else {
            continue;
        };
        let &[offset, slope] = Tape::new(graph, &[margin, slope]).set(Kind::Param, p).run() else { continue };
        let (end, tighter): (_, fn(f64, f64) -> f64) = if slope > 0.0 { (0, f64::max) } else { (1, f64::min) };
        let bound = Some(-offset / slope).filter(|bound| bound.is_finite());
        all[k][end] = all[k][end].into_iter().chain(bound).reduce(tighter);
    }
    all
}

impl Balance {
    pub fn new(graph: &mut Graph, variables: &[Var], [equations, margins]: [&[Id]; 2], p: &[f64]) -> Self {
        let rows = [equations, margins].concat();
        let tangents = graph.tangents(&rows, &KINDS);
        let bounds = bounds(graph, variables, margins, p);
        let tape = Tape::new(graph, &[&rows[..], &tangents].concat());
        Self { tape, variables: variables.to_vec(), equations: equations.len(), rows: rows.len(), bounds }
    }

    /// The operations of one [`local`](Self::local).
    pub fn cost(&self) -> usize {
        (self.tape.len() + self.rows) * self.variables.len()
    }

    pub fn values(&mut self, at: &Rest) -> Vec<f64> {
        at.load(&self.variables, &mut self.tape).run()[..self.rows].to_vec()
    }

    pub fn local(&mut self, at: &Rest) -> Local {
        let (count, values) = (at.z.len(), self.values(at));
        let mut slopes = Matrix::zeros(self.rows, count);
        for j in 0..count {
            let unit: Vec<f64> = (0..count).map(|k| f64::from(u8::from(j == k))).collect();
            let tape = set(&mut self.tape, &self.variables, &unit, |kind| kind.tangent().unwrap_or(kind));
            slopes.column_mut(j).copy_from_slice(&tape.run()[self.rows..]);
        }
        let sizes = self.sizes(&at.z, &values, &slopes);
        let slopes = slopes.map_with_location(|_, j, slope| slope * sizes[j]);
        let whole = |i: usize| (0..count).map(|j| slopes[(i, j)].abs() * (1.0 + at.z[j].abs() / sizes[j])).sum::<f64>();
        let terms: Vec<f64> = (0..self.rows).map(|i| whole(i).max(values[i].abs()).max(f64::MIN_POSITIVE)).collect();
        let values = values.iter().zip(&terms).map(|(value, terms)| value / terms).collect();
        Local { values, slopes: slopes.map_with_location(|i, _, slope| slope / terms[i]), terms, sizes }
    }

    /// Half the distance between an entry's bounds. One without them is as large as itself, or as the others in its equations make it.
    fn sizes(&self, z: &[f64], values: &[f64], slopes: &Matrix) -> Vec<f64> {
        let mut sizes: Vec<Option<f64>> =
            self.bounds.iter().map(|&[low, high]| Some(0.5 * (high? - low?)).filter(|&half| half > 0.0)).collect();
        for _ in 0..2 {
            let known = sizes.clone();
            let others = |i: usize| (0..z.len()).map(|k| slopes[(i, k)].abs() * known[k].unwrap_or(0.0)).sum::<f64>();
            let others: Vec<f64> = (0..self.equations).map(others).collect();
            for (j, size) in sizes.iter_mut().enumerate().filter(|(_, size)| size.is_none()) {
                let rows = (0..self.equations).filter(|&i| others[i] > 0.0);
                let each = rows.map(|i| (others[i] + values[i].abs()) / slopes[(i, j)].abs());
                *size = each.filter(|size| size.is_normal()).reduce(f64::min).map(|own| own.max(z[j].abs()));
            }
        }
        let own =
            |j: usize| self.bounds[j].into_iter().flatten().fold(z[j].abs().max(1.0), |size, end| size.max(end.abs()));
        sizes.into_iter().enumerate().map(|(j, size)| size.unwrap_or_else(|| own(j))).collect()
    }

    /// Newton's method on these `rows`, in the `moving` entries. If it `keeps_limits`, each margin that is broken is a row too.
    fn newton(
        &mut self,
        mut at: Rest,
        (rows, moving): (&[usize], &[usize]),
        keeps_limits: bool,
        steps: usize,
    ) -> Result<Rest, Rest> {
        for _ in 0..steps {
            let local = self.local(&at);
            let broken = (self.equations..self.rows).filter(|&i| keeps_limits && local.values[i] < -BROKEN);
            let rows: Vec<usize> = rows.iter().copied().chain(broken).collect();
            if largest(rows.iter().map(|&i| local.values[i].abs())) <= HOLDS {
                return Ok(at);
            }
            // A margin aims as far inside as it now is outside.
            let aims = rows.iter().map(|&i| local.values[i] * if i < self.equations { -1.0 } else { -2.0 });
            let Some(step) = local.least_step((&rows, moving), &aims.collect::<Vec<f64>>()) else { break };
            let equations = self.equations;
            let distance = |values: Vec<f64>| {
                let each = rows
                    .iter()
                    .map(|&i| if i < equations || values[i] < 0.0 { values[i] / local.terms[i] } else { 0.0 });
                if values.iter().all(|value| value.is_finite()) {
                    norm(&each.collect::<Vec<f64>>())
                } else {
                    f64::INFINITY
                }
            };
            let (before, goal): (f64, Vec<f64>) =
                (distance(self.values(&at)), (0..step.len()).map(|j| at.z[j] + step[j] * local.sizes[j]).collect());
            let mut tries =
                (0..HALVINGS).map(|k| Rest { z: between(&at.z, &goal, libm::ldexp(1.0, -k)), p: at.p.clone() });
            let Some(next) = tries.find(|next| distance(self.values(next)) < before) else { break };
            at = next;
        }
        Err(at)
    }

    /// Whether `at` keeps each margin that `counts`. It may lie on one, as a speed of zero may.
    pub fn is_inside(&mut self, at: &Rest, counts: impl Fn(usize) -> bool) -> bool {
        let values = self.local(at).values;
        values[self.equations..].iter().enumerate().all(|(i, &margin)| margin >= -BROKEN || !counts(i))
    }

    /// A solution inside every margin, at the params `p`. The first guess is the middle of each entry's bounds.
    pub fn search(&mut self, moving: &[usize], p: &[f64]) -> Result<Rest, Miss> {
        let (mut sampler, rows) = (Sampler::new(), (0..self.equations).collect::<Vec<usize>>());
        let mut nearest: [Option<(f64, usize)>; 2] = [None; 2];
        for guess in 0..(GUESS_WORK / self.cost()).clamp(GUESSES[0], GUESSES[1]) {
            let decades = guess as f64 / GUESSES_A_DECADE;
            let z = self.bounds.iter().map(|&bounds| {
                let (way, far) =
                    if guess == 0 { (0.0, 1.0) } else { (sampler.signed(), sampler.magnitude(-decades, decades)) };
                match bounds {
                    [Some(low), Some(high)] => low.midpoint(high) + 0.5 * way * (high - low),
                    [Some(low), None] => low + far * if low == 0.0 { 1.0 } else { 0.5 * low.abs() },
                    [None, Some(high)] => high - far * if high == 0.0 { 1.0 } else { 0.5 * high.abs() },
                    [None, None] if guess < POSITIVE_GUESSES => way.abs() * far,
                    [None, None] => way * far,
                }
            });
            let any = self.newton(Rest { z: z.collect(), p: p.to_vec() }, (&rows, moving), false, STEPS[0]);
            let (Ok(end) | Err(end)) = &any;
            let (values, is_solution) = (self.local(end).values, any.is_ok());
            let each = values.iter().enumerate().filter(|&(i, _)| (i >= self.equations) == is_solution);
            let worst = each
                .map(|(i, &own)| (if is_solution { -own } else { largest([own.abs()]) }, i))
                .max_by(|a, b| a.0.total_cmp(&b.0));
            let known = &mut nearest[usize::from(is_solution)];
            *known = known.iter().copied().chain(worst).min_by(|a, b| a.0.total_cmp(&b.0));
            if let Ok(inside) = any.and_then(|any| self.newton(any, (&rows, moving), true, STEPS[0])) {
                return Ok(inside);
            }
        }
        Err(match nearest {
            [_, Some((_, row))] => Miss::Margin(row - self.equations),
            [equation, None] => Miss::Equation(equation.map_or(0, |(_, row)| row)),
        })
    }

    /// The solutions on the straight way from one towards a `goal`, as far as they lead. The `dependent` entries follow from
    /// their `rows`. The first step is this share of the way, and each may double.
    pub fn follow(
        &mut self,
        from: &Rest,
        goal: &Rest,
        (rows, dependent): (&[usize], &[usize]),
        first: f64,
    ) -> Vec<Rest> {
        let (first, mut way) = (first.min(WAY_STEPS.recip()), vec![from.clone()]);
        let (mut done, mut step) = (0.0_f64, first);
        while done < 1.0 && step >= SHORTEST_STEP * first.max(done / WAY_STEPS) {
            let share = (done + step).min(1.0);
            let mut guess = Rest { z: between(&from.z, &goal.z, share), p: between(&from.p, &goal.p, share) };
            dependent.iter().for_each(|&j| guess.z[j] = way[way.len() - 1].z[j]);
            match self.newton(guess, (rows, dependent), false, STEPS[1]) {
                Ok(next) => {
                    way.push(next);
                    (done, step) = (share, (2.0 * step).min(WAY_STEPS.recip()));
                }
                Err(_) => step *= 0.25,
            }
        }
        way
    }

    /// The solution next to `guess`.
    pub fn corrected(&mut self, guess: Rest, system: (&[usize], &[usize])) -> Option<Rest> {
        self.newton(guess, system, false, STEPS[1]).ok()
    }
}

impl Local {
    /// The shortest step in the `moving` entries, in sizes, that changes these `rows` by their `aims`.
    pub fn least_step(&self, (rows, moving): (&[usize], &[usize]), aims: &[f64]) -> Option<Vec<f64>> {
        let own = self.slopes.select_rows(rows).select_columns(moving);
        let lengths: Vec<f64> =
            own.row_iter().map(|row| row.iter().fold(f64::MIN_POSITIVE, |most, slope| most.max(slope.abs()))).collect();
        let own = own.map_with_location(|i, _, slope| slope / lengths[i]);
        let gramian = own.times(&own.transpose()) + Matrix::identity(rows.len(), rows.len()) * DAMPING;
        let aims =
            Matrix::from_fn(rows.len(), 1, |i, _| if own.row(i).amax() > 0.0 { aims[i] / lengths[i] } else { 0.0 });
        let part = own.transpose().times(&gramian.cholesky()?.solve(&aims));
        let mut step = vec![0.0; self.sizes.len()];
        moving.iter().zip(&part).for_each(|(&j, &own)| step[j] = own);
        step.iter().all(|own| own.is_finite()).then_some(step)
    }

    /// As many of the `rows` as are independent, and an entry that each determines. Those of an earlier class go first.
    pub fn pivots(&self, rows: &[usize], classes: &[&[usize]]) -> Pivots {
        let (mut slopes, mut pivots) = (self.slopes.clone(), (Vec::new(), Vec::new()));
        for class in classes {
            loop {
                let open = rows.iter().copied().filter(|i| !pivots.0.contains(i));
                let all = open
                    .clone()
                    .flat_map(|i| class.iter().map(move |&j| (i, j)))
                    .filter(|(_, j)| !pivots.1.contains(j));
                let best = all
                    .filter(|&at| slopes[at].abs() > NEGLIGIBLE)
                    .max_by(|&a, &b| slopes[a].abs().total_cmp(&slopes[b].abs()));
                let Some((i, j)) = best else { break };
                let pivot = slopes.row(i) / slopes[(i, j)];
                for other in open.filter(|&other| other != i) {
                    let left = slopes.row(other) - &pivot * slopes[(other, j)];
                    slopes.set_row(other, &left);
                }
                pivots.0.push(i);
                pivots.1.push(j);
            }
        }
        pivots
    }
}

//! One rollout of the nonlinear model from the measured state. It gives the check its evidence,
//! and the next step its rows.

use super::backup::backup_input;
use crate::limits::{InputSet, PerMember, Setup, is_irregular};
use crate::model::{PerLimit, Reference, State, StateJet};
use crate::prediction::{
    Drift, Ending, Envelope, Grid, Margins, Predicted, hold, horizon, instant, rollout, spare, widths,
};
use crate::proposal::{Action, RowWriter, Rows, Rule, Units};
use crate::{Dim, Jet, Model, Real, Zeroed};

/// The state at which a new input takes effect: the measured one, unless there is a delay.
pub(super) struct Present<'a, M: Model, T: Real> {
    pub setup: &'a Setup<M, T>,
    pub inputs: InputSet<M, T>,
    pub x: &'a State<M, T>,
    drift: Drift<M, T>,
    pub v: &'a Reference<M, T>,
    /// The margins of this instant, or in a step the less that the backup action leaves.
    pub margins: Margins<M, T>,
}

/// What comes before the backup flow.
#[derive(Clone, Copy)]
pub(super) enum Plan<'a, M: Model, T: Real> {
    Nothing,
    /// The backup action for a period.
    Backup,
    /// This action for a period, and then the backup action for another.
    Action(&'a Action<M, T>),
}

pub(super) struct Forecast<M: Model, T: Real> {
    pub margins: Margins<M, T>,
    /// What each limit surely keeps beyond its guard. −∞ where the build has not covered the prediction.
    pub spare: PerLimit<M, T>,
    /// The pair at which the backup takes over, and the margins from there on.
    pub x: State<M, T>,
    pub v: Reference<M, T>,
    pub outlook: Margins<M, T>,
    /// What each member of a crowd surely keeps, whether it has a seat or not.
    pub members: PerMember<M, T>,
}

impl<'a, M: Model, T: Real> Present<'a, M, T> {
    #[inline(never)]
    pub fn new(setup: &'a Setup<M, T>, at: Predicted<'a, M, T>, v: &'a Reference<M, T>) -> Self {
        let margins = instant(setup, at, v).margins(setup, &Zeroed::ZERO, T::ZERO);
        Self { setup, inputs: InputSet::new(&setup.p), x: at.x, drift: at.drift, v, margins }
    }

    /// Lowers `margins` to those of this instant alone.
    #[inline(never)]
    pub fn include_instant(&self, margins: &mut Margins<M, T>) {
        margins.lower_to(&Self::new(self.setup, Predicted { x: self.x, drift: self.drift }, self.v).margins);
    }

    #[inline(always)]
    pub fn backup_at(&self, x: &State<M, T>) -> Action<M, T> {
        Action::resting(backup_input(&self.setup.p, &self.inputs, x, self.v))
    }

    /// Follows `plan` and then the backup flow. The `rows` are those of a change to its backup action.
    #[inline(never)]
    pub fn forecast(&self, plan: Plan<'_, M, T>, rows: Option<&mut Rows<M, T>>) -> Forecast<M, T> {
        let (setup, period, unit) = (self.setup, T::pick(M::PERIOD), |j: usize| Units::Balanced.of::<M, T>(j));
        let (mut writer, mut acting) = (RowWriter::<M, T, false>::new(setup, Rule::Sampled), Envelope::new());
        let (mut x, mut drift, mut v, mut before) = (*self.x, self.drift, *self.v, T::ZERO);
        if let Plan::Action(action) = plan {
            let end = self.hold(action, &mut acting, &mut writer);
            (x, drift, v, before) = (end.value, Predicted::<M, T>::of(&end).drift, action.moved(self.v), period);
        }

        rows.into_iter().for_each(|rows| writer.write_to(rows));
        let handover = Predicted { x: &x, drift };
        let (mut envelope, mut start, mut course) =
            (instant(setup, handover, &v), handover.jet(), (Grid::Fine, T::ZERO));
        if !matches!(plan, Plan::Nothing) {
            let u = writer.seeds(&backup_input(&setup.p, &self.inputs, &x, &v), 0, unit);
            (start, course) = (hold(setup, handover, &u, period, &v, &mut envelope, &mut writer), (Grid::Step, period));
        }
        let seeds = writer.seeds::<_, M::Turn>(&v, M::Inputs::LEN, |j| period * unit(j));
        let (end, end_tau) =
            (rollout(setup, &start, &seeds, course, &mut envelope, &mut writer), course.1 + horizon::<M, T>());
        if !M::IS_GOVERNOR {
            writer.finish(&end, &envelope.beyond, &seeds);
        }

        self.conclude(
            [&mut acting, &mut envelope],
            [before, end_tau],
            [&x, &end.point.value],
            v,
            matches!(plan, Plan::Nothing),
            &mut writer,
        )
    }

    /// On a chip, its locals then do not lie on the stack under the rollout's.
    #[cfg_attr(target_os = "none", inline(never))]
    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn conclude(
        &self,
        [acting, envelope]: [&mut Envelope<M, T>; 2],
        [before, end_tau]: [T; 2],
        [x, end]: [&State<M, T>; 2],
        v: Reference<M, T>,
        is_start: bool,
        writer: &mut RowWriter<'_, M, T, false>,
    ) -> Forecast<M, T> {
        let setup = self.setup;
        let mut ending = Ending::new(setup, end, &v, widths::<M, T>(&envelope.beyond, T::ONE));
        if !M::MOVING.is_empty() && is_start {
            ending.demand_warning(setup, &v);
        }
        if M::Tubed::LEN > 0 && is_start {
            ending.demand_room(setup, &v);
        }
        ending.include_members(setup, &v, envelope);
        let outlook = envelope.margins(setup, &ending.margins, end_tau);
        acting.append(envelope, before);
        let margins = acting.margins(setup, &ending.margins, before + end_tau);
        let has_irregular = (0..M::Outputs::LEN).any(is_irregular::<M>);
        let later = has_irregular.then(|| ending.beyond_the_horizon(setup, &v, &acting.beyond));
        later.iter().filter(|later| later.is_near).for_each(|later| writer.heed(later));
        let spare = spare(setup, [&self.margins, &margins], acting, (&ending, later.as_ref()), &v);
        Forecast { spare, margins, x: *x, v, outlook, members: acting.members }
    }

    #[inline(always)]
    fn hold(
        &self,
        action: &Action<M, T>,
        envelope: &mut Envelope<M, T>,
        mute: &mut RowWriter<'_, M, T, false>,
    ) -> StateJet<M, M::Turn, T> {
        let (start, u) = (Predicted { x: self.x, drift: self.drift }, Jet::constant(&action.u));
        hold(self.setup, start, &u, T::pick(M::PERIOD), self.v, envelope, mute)
    }

    /// Where `action` takes the plant, without a rollout.
    #[inline(never)]
    pub fn after(&self, action: &Action<M, T>) -> State<M, T> {
        self.hold(action, &mut Envelope::new(), &mut RowWriter::new(self.setup, Rule::Sampled)).value
    }
}

//! Poses, the bias by recursive Newton–Euler, and the mass matrix by composite bodies.
//!
//! Each body's quantities are in its own frame, where its inertia and its axis are constant and mostly zeros.

use super::chain::{Chain, Inertia, Joint};
use super::urdf::Placement;
use super::vectors::{Matrix, Space, Vector, ZERO, transposed};
use crate::graph::{Func, Graph, Id};
use nalgebra::{Matrix3, Vector3};
use std::array::from_fn;

/// In m/s², along −z of the base.
const GRAVITY: f64 = 9.81;

/// An angular part and a linear part: a velocity, an acceleration, or a torque and a force.
type Spatial = [Vector; 2];

/// A body's frame in the one before: x ↦ fixed·turn·x + origin. Two sparse rotations cost less than their product.
struct Step {
    fixed: Matrix,
    turn: Matrix,
    origin: Vector,
}

/// An [`Inertia`] that may depend on q.
struct Body {
    mass: Id,
    moment: Vector,
    tensor: Matrix,
}

impl Step {
    fn new(space: &mut Space<'_>, joint: &Joint, q: Id) -> Self {
        let Placement { rotation, origin } = joint.placement;
        let (fixed, origin) = (space.matrix(&rotation), space.vector(&origin));
        if joint.slides {
            let direction = space.vector(&(rotation * joint.axis));
            let shift = space.scaled(q, direction);
            return Self { fixed, turn: space.matrix(&Matrix3::identity()), origin: space.sum([origin, shift]) };
        }
        // Rodrigues: what lies along the axis stays, and the rest turns.
        let along = joint.axis * joint.axis.transpose();
        let parts = [along, Matrix3::identity() - along, joint.axis.cross_matrix()].map(|part| space.matrix(&part));
        let factors = [Id::ONE, space.0.apply(Func::Cos, q), space.0.apply(Func::Sin, q)];
        Self { fixed, turn: from_fn(|i| from_fn(|j| space.0.dot(&parts.map(|part| part[i][j]), &factors))), origin }
    }

    fn rotate_out(&self, space: &mut Space<'_>, a: Vector) -> Vector {
        let turned = space.apply(&self.turn, a);
        space.apply(&self.fixed, turned)
    }

    /// The motion of the body before, as this body sees it.
    fn motion_in(&self, space: &mut Space<'_>, [angular, linear]: Spatial) -> Spatial {
        let swing = space.cross(angular, self.origin);
        [angular, space.sum([linear, swing])].map(|part| {
            let part = space.apply(&transposed(&self.fixed), part);
            space.apply(&transposed(&self.turn), part)
        })
    }

    /// A load on this body, as the body before sees it.
    fn load_out(&self, space: &mut Space<'_>, load: Spatial) -> Spatial {
        let [torque, force] = load.map(|part| self.rotate_out(space, part));
        let lever = space.cross(self.origin, force);
        [space.sum([torque, lever]), force]
    }

    /// `own` with the `outer` body, which lies at this step, made part of it.
    fn merge(&self, space: &mut Space<'_>, own: Body, outer: &Body) -> Body {
        let tensor = [&self.turn, &self.fixed].into_iter().fold(outer.tensor, |tensor, rotation| {
            let half = space.product(rotation, &tensor);
            space.symmetric(|graph, i, j| graph.dot(&half[i], &rotation[j]))
        });
        let (origin, about_joint) = (self.origin, self.rotate_out(space, outer.moment));
        let carried = space.scaled(outer.mass, origin);
        let moment = space.sum([about_joint, carried]);
        // Moving the origin adds tr(S)·1 − S to the tensor, where S is what it adds to the second moment.
        let second = space.symmetric(|graph, i, j| graph.dot(&[origin[i], about_joint[i]], &[moment[j], origin[j]]));
        let tensor = space.symmetric(|graph, i, j| {
            let others = (1..3).map(|k| second[(i + k) % 3][(i + k) % 3]);
            let shift = if i == j { graph.sum(others) } else { graph.neg(second[i][j]) };
            graph.sum([own.tensor[i][j], tensor[i][j], shift])
        });
        Body { mass: space.0.add(own.mass, outer.mass), moment: space.sum([own.moment, moment]), tensor }
    }
}

impl Body {
    fn new(space: &mut Space<'_>, Inertia { mass, moment, tensor }: &Inertia) -> Self {
        let tensor = space.symmetric(|graph, i, j| graph.constant(tensor[(i, j)]));
        Self { mass: space.0.constant(*mass), moment: space.vector(moment), tensor }
    }

    /// The momentum of a velocity, or the load of an acceleration from rest.
    fn times(&self, space: &mut Space<'_>, [angular, linear]: Spatial) -> Spatial {
        let spin = [space.apply(&self.tensor, angular), space.cross(self.moment, linear)];
        let push = [space.scaled(self.mass, linear), space.cross(angular, self.moment)];
        [space.sum(spin), space.sum(push)]
    }
}

impl Joint {
    /// Its body's motion for a unit rate.
    fn freedom(&self, space: &mut Space<'_>) -> Spatial {
        let axis = space.vector(&self.axis);
        if self.slides { [ZERO, axis] } else { [axis, ZERO] }
    }

    /// The part of a `load` that its motor bears.
    fn share(&self, space: &mut Space<'_>, load: Spatial) -> Id {
        let freedom = self.freedom(space);
        space.0.dot(freedom.as_flattened(), load.as_flattened())
    }
}

impl Chain {
    fn steps(&self, space: &mut Space<'_>, q: &[Id]) -> Vec<Step> {
        self.joints.iter().zip(q).map(|(joint, &q)| Step::new(space, joint, q)).collect()
    }

    /// The rotation and the position in the base's frame of each joint that moves a link, and last of that link.
    fn poses(&self, graph: &mut Graph, (moved_by, own): (usize, Placement), q: &[Id]) -> Vec<(Matrix, Vector)> {
        let space = &mut Space(graph);
        let (identity, mut steps) = (space.matrix(&Matrix3::identity()), self.steps(space, &q[..moved_by]));
        steps.push(Step { fixed: space.matrix(&own.rotation), turn: identity, origin: space.vector(&own.origin) });
        let each = steps.iter().scan((identity, ZERO), |(rotation, position), step| {
            let (offset, fixed) = (space.apply(rotation, step.origin), space.product(rotation, &step.fixed));
            (*rotation, *position) = (space.product(&fixed, &step.turn), space.sum([*position, offset]));
            Some((*rotation, *position))
        });
        each.collect()
    }

    /// That of the link alone. Links share the work up to their joints.
    pub fn pose(&self, graph: &mut Graph, link: (usize, Placement), q: &[Id]) -> (Matrix, Vector) {
        self.poses(graph, link, q)[link.0]
    }

    /// For each joint, how a unit rate moves a link in the base's frame: the velocity of its origin, and then its spin.
    pub fn jacobian(&self, graph: &mut Graph, link: (usize, Placement), q: &[Id]) -> Vec<[Vector; 2]> {
        let poses = self.poses(graph, link, q);
        let tip = poses[link.0].1;
        let each = self.joints.iter().enumerate().map(|(j, joint)| {
            if j >= link.0 {
                return [ZERO; 2];
            }
            let ((rotation, pivot), space) = (poses[j], &mut Space(graph));
            let [spin, slide] = joint.freedom(space).map(|part| space.apply(&rotation, part));
            let lever = from_fn(|i| space.0.sub(tip[i], pivot[i]));
            let swing = space.cross(spin, lever);
            [space.sum([slide, swing]), spin]
        });
        each.collect()
    }

    /// The torques that give the joints the accelerations `ddq`, against Coriolis, gravity and damping.
    pub fn torques(&self, graph: &mut Graph, [q, dq, ddq]: [&[Id]; 3]) -> Vec<Id> {
        let space = &mut Space(graph);
        let (steps, mut loads) = (self.steps(space, q), Vec::new());
        // A base that accelerates upwards stands for gravity.
        let (mut velocity, mut acceleration) = ([ZERO; 2], [ZERO, space.vector(&(Vector3::z() * GRAVITY))]);
        for ((joint, step), (&rate, &gain)) in self.joints.iter().zip(&steps).zip(dq.iter().zip(ddq)) {
            let driven = joint.freedom(space).map(|part| space.scaled(gain, part));
            let [spin, slide] = joint.freedom(space).map(|part| space.scaled(rate, part));
            let ([angular, linear], carried) = (step.motion_in(space, velocity), step.motion_in(space, acceleration));
            let turning = [carried[0], space.cross(angular, spin), driven[0]];
            let sweeping = [carried[1], space.cross(linear, spin), space.cross(angular, slide), driven[1]];
            acceleration = [space.sum(turning), space.sum(sweeping)];
            velocity = [space.sum([angular, spin]), space.sum([linear, slide])];

            let body = Body::new(space, &joint.body);
            let (momentum, inertial) = (body.times(space, velocity), body.times(space, acceleration));
            let torque = [inertial[0], space.cross(velocity[0], momentum[0]), space.cross(velocity[1], momentum[1])];
            let force = [inertial[1], space.cross(velocity[0], momentum[1])];
            loads.push([space.sum(torque), space.sum(force)]);
        }
        let (mut torques, mut outer) = (vec![Id::ZERO; q.len()], [ZERO; 2]);
        for (i, joint) in self.joints.iter().enumerate().rev() {
            let load = [0, 1].map(|part| space.sum([loads[i][part], outer[part]]));
            let (borne, friction) = (joint.share(space, load), space.0.scale(joint.damping, dq[i]));
            (torques[i], outer) = (space.0.add(borne, friction), steps[i].load_out(space, load));
        }
        torques
    }

    /// M(q), by rows.
    pub fn mass_matrix(&self, graph: &mut Graph, q: &[Id]) -> Vec<Id> {
        let (space, n) = (&mut Space(graph), q.len());
        let (steps, mut matrix, mut outer) = (self.steps(space, q), vec![Id::ZERO; n * n], None);
        for (i, joint) in self.joints.iter().enumerate().rev() {
            let own = Body::new(space, &joint.body);
            let composite = if let Some(outer) = &outer { steps[i + 1].merge(space, own, outer) } else { own };
            let freedom = joint.freedom(space);
            let mut load = composite.times(space, freedom);
            for j in (0..=i).rev() {
                let entry = self.joints[j].share(space, load);
                (matrix[i * n + j], matrix[j * n + i], load) = (entry, entry, steps[j].load_out(space, load));
            }
            outer = Some(composite);
        }
        matrix
    }

    /// The first joint that has nothing to move, at a pose without symmetries.
    pub fn massless_joint(&self) -> Option<&Joint> {
        let (mut graph, n) = (Graph::new(), self.joints.len());
        let q: Vec<Id> = (1..=n).map(|i| graph.constant(libm::sin(i as f64))).collect();
        let matrix = self.mass_matrix(&mut graph, &q);
        let is_empty = |i: usize| graph.value(matrix[i * n + i]).is_none_or(|inertia| inertia <= 0.0);
        (0..n).find(|&i| is_empty(i)).map(|i| &self.joints[i])
    }
}

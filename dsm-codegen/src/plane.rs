//! A plane through the model's quantities, for drawing paths and the edges of limits.

use crate::compiled::Compiled;
use crate::diagnostic::{Diagnostic, Loc};
use crate::graph::{Id, Kind};
use crate::indices::array_entry;
use crate::plant::{Formula, Instant};

/// Two named quantities as axes. Two vectors make a path for each pair of their entries.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plane {
    /// The names of the axes.
    pub axes: [String; 2],
    /// The two coordinates of each path.
    pub points: Formula,
    /// One for each path and each limit that reads a coordinate of it.
    pub edges: Vec<Edge>,
}

/// A limit as one path meets it.
#[derive(Clone, Debug)]
pub struct Edge {
    /// Its entry of c.
    pub limit: usize,
    /// Whether it reads no other state, so that it stays where it is.
    pub is_fixed: bool,
    margin: Formula,
}

impl Edge {
    /// The limit's margin with the path at `place`, and all else as it is `now`.
    pub fn margin(&mut self, now: Instant<'_>, place: [f64; 2]) -> f64 {
        self.margin.0.set(Kind::Rate, &place);
        self.margin.at(now)[0]
    }
}

impl Compiled {
    /// The value of a state, a `let` or an entry of one, such as `hand[2]`. A matrix comes by rows.
    ///
    /// # Errors
    /// If the model has no such name.
    pub fn quantity(&self, name: &str) -> Result<Formula, Diagnostic> {
        Ok(Formula::new(&self.model.graph, &self.named(name)?))
    }

    fn named(&self, name: &str) -> Result<Vec<Id>, Diagnostic> {
        let named = &self.model.provenance.named;
        let entry = || array_entry(name).and_then(|(vector, index)| Some(vec![*named.get(vector)?.get(index)?]));
        named.get(name).cloned().or_else(entry).ok_or_else(|| {
            let error = Diagnostic::error(Loc::default(), format!("the model has no `{name}`"));
            error.suggest(
                name,
                named.keys().map(String::as_str),
                "name a state, a `let`, or an entry such as `hand[0]`",
            )
        })
    }

    /// The plane of two [quantities](Self::quantity).
    ///
    /// # Errors
    /// If the model lacks one, or they differ in length.
    pub fn plane(&self, axes: [&str; 2]) -> Result<Plane, Diagnostic> {
        let (across, up, mut graph) = (self.named(axes[0])?, self.named(axes[1])?, self.model.graph.clone());
        if across.len() != up.len() {
            let message = format!("`{}` has {} entries, but `{}` has {}", axes[0], across.len(), axes[1], up.len());
            return Err(Diagnostic::error(Loc::default(), message).help("each pair of entries makes one path"));
        }
        let (points, real): (Vec<[Id; 2]>, _) =
            (across.into_iter().zip(up).map(Into::into).collect(), &self.model.imperfections);
        let mut edges = Vec::new();
        for point in &points {
            let moving = point.iter().enumerate().filter(|&(_, &id)| graph.reads(id, &[Kind::State]));
            let places = moving.collect::<Vec<_>>().into_iter().map(|(axis, &id)| {
                let (node, place) = (graph.magnitude(id), graph.var(Kind::Rate, axis));
                (node, if node == id { place } else { graph.neg(place) })
            });
            let places = places.collect();
            for (limit, margin) in graph.replace(&real.margins, places).into_iter().enumerate() {
                if graph.reads(margin, &[Kind::Rate]) && !graph.reads(margin, &[Kind::Input]) {
                    let is_fixed = !graph.reads(margin, &[Kind::State, Kind::Reference]);
                    let margin = Formula::new(&graph, &[margin]).set_unknowns(&real.sizes.stated).clone();
                    edges.push(Edge { limit, is_fixed, margin });
                }
            }
        }
        Ok(Plane { axes: axes.map(String::from), points: Formula::new(&graph, points.as_flattened()), edges })
    }
}

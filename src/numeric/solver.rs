//! What all kinds of problem share: the limits, the precision, and the record of what has stopped the work.

use std::sync::OnceLock;

use index_vec::index_vec;

use super::bounds::{Bounds, Precision};
use super::method::{Method, Methods};
use crate::base::diagnostic::{Diagnostic, Fallible};
use crate::base::limits::Limits;
use crate::numeric::{NodeId, NodeVec};

/// What a problem says about each node: its value, or `None` if that is to be found.
pub(crate) type Fixed = NodeVec<Option<Bounds>>;

pub(crate) struct Solution {
    pub(crate) values: NodeVec<Bounds>,
    /// A scheduler that attains them: a weight for each entry of the chain. Empty if there are no choices, or if
    /// there was no memory for it.
    pub(crate) policy: Vec<f64>,
}

/// A problem that has no answer, with a node on the cycle that is to blame.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Refusal {
    /// A scheduler can take immediate steps for ever.
    TimeCanStop(NodeId),
    /// Those steps earn rewards, so the total up to a time has no bound.
    EarnsWhileTimeStops(NodeId),
    /// A cycle with a negative reward can be repeated any number of times before the goal is reached.
    EndlessLoss(NodeId),
    /// Both gains and losses can be repeated for ever, so a total without a goal may have no value.
    GainsAndLosses(NodeId),
}

pub(crate) struct Solver<'s> {
    pub(super) limits: &'s Limits,
    pub(super) precision: Precision,
    pub(super) methods: Methods,
    /// The limit that cut the work short. The bounds that come back are then sound but wide.
    limit: OnceLock<Diagnostic>,
    /// An internal error. The bounds that come back must then not be used.
    fault: OnceLock<Diagnostic>,
}

impl<'s> Solver<'s> {
    pub(crate) fn new(limits: &'s Limits, precision: Precision) -> Self {
        Solver {
            limits,
            precision,
            methods: Methods::default(),
            limit: OnceLock::new(),
            fault: OnceLock::new(),
        }
    }

    /// For a chain that holds only the likely states already, so that a part of it would not do.
    pub(crate) fn for_likely_states(mut self) -> Self {
        self.methods.spared = Some(Method::Nearby);
        self
    }

    #[cfg(test)]
    pub(crate) fn forcing(mut self, method: Option<Method>) -> Self {
        self.methods.forced = method;
        self
    }

    #[cfg(test)]
    pub(crate) fn has_used(&self, method: Method) -> bool {
        self.methods.has_used(method)
    }

    /// The names of the methods that have given bounds.
    pub(crate) fn methods_used(&self) -> impl Iterator<Item = &'static str> + use<> {
        self.methods.used().into_iter().map(|method| method.name())
    }

    /// The limit that was reached, if any. The error is an internal one.
    pub(crate) fn finish(self) -> Fallible<Option<Diagnostic>> {
        match self.fault.into_inner() {
            Some(fault) => Err(fault),
            None => Ok(self.limit.into_inner()),
        }
    }

    /// Runs `work` with a solver for another precision, and takes over what has stopped that.
    pub(super) fn with_precision<T>(&self, precision: Precision, work: impl FnOnce(&Solver) -> T) -> T {
        let mut other = Solver::new(self.limits, precision);
        other.methods.forced = self.methods.forced;
        other.methods.spared = self.methods.spared;
        let result = work(&other);
        for method in other.methods.used() {
            self.methods.note_use(method);
        }
        for problem in [other.limit, other.fault].into_iter().filter_map(OnceLock::into_inner) {
            self.stop(problem);
        }
        result
    }

    pub(super) fn has_stopped(&self) -> bool {
        self.limit.get().is_some() || self.fault.get().is_some()
    }

    /// Remembers the first limit and the first internal error, for [`Self::finish`].
    #[cold]
    pub(super) fn stop(&self, problem: Diagnostic) {
        let first = if problem.is_limit() { &self.limit } else { &self.fault };
        first.get_or_init(|| problem);
    }

    /// The result, unless the solver has to stop.
    pub(super) fn survive<T>(&self, outcome: Fallible<T>) -> Option<T> {
        match outcome {
            Ok(result) => Some(result),
            Err(problem) => {
                self.stop(problem);
                None
            }
        }
    }

    /// The solution, or after a limit one that says only that the values of so many `nodes` lie in `range`.
    pub(super) fn or_within(&self, solution: Fallible<Solution>, range: Bounds, nodes: usize) -> Solution {
        self.survive(solution)
            .unwrap_or_else(|| Solution { values: index_vec![range; nodes], policy: Vec::new() })
    }

    /// What two enclosures of one value have in common. If that is nothing, neither is trusted.
    #[inline]
    pub(super) fn meet(&self, first: Bounds, second: Bounds) -> Bounds {
        self.survive(first.meet(second)).unwrap_or(Bounds::ANY)
    }
}

pub(super) fn reward_at(rewards: &[f64], node: NodeId) -> f64 {
    rewards.get(node.index()).copied().unwrap_or(0.0)
}

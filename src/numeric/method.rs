//! The methods among which the solver chooses. No option picks one, but a test can, so that small models reach all.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Method {
    /// Without a time bound or choices: elimination, with its own error bound.
    Elimination,
    /// Without a time bound: policy iteration over complete factors, with a certificate.
    Factors,
    /// The same over BiCGSTAB.
    Krylov,
    /// The same with a hierarchy of coarser chains.
    Multilevel,
    /// Without a time bound, with choices: value iteration, with a certificate.
    Sweeps,
    /// Without a time bound: policy iteration in exact fractions.
    Fractions,
    /// With a time bound: uniformisation, to the end of the time.
    Stepping,
    /// The same, with cycles of immediate nodes solved in each step.
    Cycles,
    /// Uniformisation until the trend of the values bounds the rest.
    Trend,
    /// Uniformisation until the hazard is constant.
    Hazard,
    /// Uniformisation as a polynomial, for many times in few steps.
    Dense,
    /// Repeated squaring.
    Squaring,
    /// Squaring over a shorter time, in which the chain has settled.
    Steady,
    /// Any of these on the nodes near the start.
    Nearby,
    /// In discrete time: all steps in plain doubles.
    Bulk,
}

impl Method {
    /// What `--stats` calls it.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Method::Elimination => "elimination",
            Method::Factors => "policy iteration over elimination",
            Method::Krylov => "BiCGSTAB",
            Method::Multilevel => "BiCGSTAB over coarser chains",
            Method::Sweeps => "value iteration",
            Method::Bulk => "backward induction",
            Method::Fractions => "policy iteration in exact fractions",
            Method::Stepping => "uniformisation",
            Method::Cycles => "uniformisation with cycles of actions",
            Method::Trend => "an early end by the trend",
            Method::Hazard => "an early end by the hazard",
            Method::Dense => "uniformisation for many times",
            Method::Squaring => "repeated squaring",
            Method::Steady => "two short times in place of a long one",
            Method::Nearby => "the states near the start",
        }
    }

    fn has_time_bound(self) -> bool {
        !matches!(
            self,
            Method::Elimination
                | Method::Factors
                | Method::Krylov
                | Method::Multilevel
                | Method::Sweeps
                | Method::Fractions
        )
    }

    /// Whether this method is a variant of `other`, or a step before it.
    fn needs(self, other: Method) -> bool {
        match self {
            Method::Cycles | Method::Trend | Method::Hazard => other == Method::Stepping,
            Method::Steady => other == Method::Squaring,
            Method::Multilevel => other == Method::Krylov,
            Method::Nearby => true,
            _ => false,
        }
    }
}

#[derive(Default)]
pub(super) struct Methods {
    /// This one is taken wherever it applies, and its rivals are not.
    pub(super) forced: Option<Method>,
    /// The caller knows that this one would gain nothing.
    pub(super) spared: Option<Method>,
    /// One bit for each method that has given bounds.
    used: AtomicU32,
    /// Those methods, in the order of their first use.
    listed: Mutex<Vec<Method>>,
}

impl Methods {
    pub(super) fn allow(&self, method: Method) -> bool {
        let suits = |forced: Method| {
            forced == method || forced.needs(method) || forced.has_time_bound() != method.has_time_bound()
        };
        self.spared != Some(method) && self.forced.is_none_or(suits)
    }

    pub(super) fn force(&self, method: Method) -> bool {
        self.forced == Some(method)
    }

    pub(super) fn note_use(&self, method: Method) {
        let bit = 1 << method as u32;
        if self.used.fetch_or(bit, Ordering::Relaxed) & bit == 0 {
            self.listed.lock().expect("nothing panics with the lock").push(method);
        }
    }

    pub(super) fn used(&self) -> Vec<Method> {
        self.listed.lock().expect("nothing panics with the lock").clone()
    }

    #[cfg(test)]
    pub(super) fn has_used(&self, method: Method) -> bool {
        self.used.load(Ordering::Relaxed) & (1 << method as u32) != 0
    }
}

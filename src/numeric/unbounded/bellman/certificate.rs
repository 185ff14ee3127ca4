//! The check that a vector lies above or below the solution. An iterative method is trusted no further than this file.
//!
//! The *residual* of a vector at a node is `reward + Σ weight · (value of target - value of node)`, less the gain at a
//! timed node if a gain is sought. If it is negative at every node under all weights, the vector lies above the best
//! value. If it is positive at every node under one policy, that policy attains more than the vector (Puterman,
//! "Markov decision processes"). Such a policy is no trap: on a cycle that it never leaves the
//! residuals average out to the rewards, and a trap has no positive ones.

use twofloat::TwoFloat;

use super::{Block, Form};
use crate::base::limits::Limits;
use crate::base::shares::share_length;
use crate::numeric::chain::RowWeights;
use crate::numeric::linear::Position;
use crate::numeric::rounding::{LEAST_WEIGHT, PAIR_ROUNDING, nudged, roundings, share};
use crate::numeric::{NodeId, reward_at};

/// Covers all that underflow can take from one residual. Soundness rests on this.
const LEAST_NOISE: f64 = 1e-300;

/// The bounds that `candidate` proves, from above if `side` is 1 and under `policy` from below if it is -1.
/// There is one for each node, or one for the gain.
pub(super) fn check(
    block: &Block,
    candidate: &Estimate,
    side: f64,
    policy: &[f64],
    limits: &Limits,
) -> Option<Vec<f64>> {
    let holds_at = |position: usize| {
        let residual = if side > 0.0 && block.chain().is_open(block.nodes[position]) {
            block.best_residual(candidate, position, side).1
        } else {
            block.residual_under(policy, candidate, position, side)
        };
        // A NaN fails this test, as it must.
        -side * residual.value > residual.noise
    };
    let size = block.nodes.len();
    let length = share_length(size);
    let holds_from = |first: usize| (first..size.min(first + length)).all(holds_at);
    let holds = !limits.map_shares((0..size).step_by(length), holds_from).contains(&false);
    // The leading double of a pair is the one nearest to it, so the next lies beyond it.
    holds.then(|| candidate.results().map(|value| nudged(value.hi(), side)).collect())
}

/// A value for each node of a block, to 32 digits.
#[derive(Clone)]
pub(super) struct Estimate {
    pub(super) form: Form,
    pub(super) values: Vec<TwoFloat>,
    /// The common offset, or the gain.
    pub(super) base: TwoFloat,
}

impl Estimate {
    /// The value of each node, or the gain alone.
    pub(super) fn results(&self) -> impl Iterator<Item = TwoFloat> {
        let is_gain = self.form == Form::Gain;
        let values = if is_gain { &[] } else { &self.values[..] };
        values.iter().map(|value| *value + self.base).chain(is_gain.then_some(self.base))
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Residual {
    pub(super) value: f64,
    /// How far that can be from the residual in the user's model.
    pub(super) noise: f64,
}

impl Block<'_> {
    pub(super) fn residual_under(
        &self,
        policy: &[f64],
        estimate: &Estimate,
        position: usize,
        side: f64,
    ) -> Residual {
        let chain = self.chain().under(policy);
        self.residual(&chain.weights[chain.range(self.nodes[position].index())], estimate, position, side)
    }

    /// The weights that give an open node its greatest residual, and that residual.
    pub(super) fn best_residual(
        &self,
        estimate: &Estimate,
        position: usize,
        side: f64,
    ) -> (RowWeights, Residual) {
        let chain = self.chain();
        let node = self.nodes[position];
        let mut weights = RowWeights::from_elem(0.0, chain.entries(node).len());
        chain.fill(node, &mut weights, |entry| {
            let advantage =
                (self.value(estimate, chain.target(entry), side) - estimate.values[position]).hi();
            // An infinite bound gives a NaN here. A comparison would pass over it, so it must count as the best.
            if advantage.is_nan() { f64::INFINITY } else { advantage }
        });
        let residual = self.residual(&weights, estimate, position, side);
        (weights, residual)
    }

    /// Each of the k terms has the error of its weight, two roundings in the difference, one in the product and
    /// up to k in the sum. Two more cover choices that were put in the wrong order because their differences round
    /// to the same double. The trailing doubles of the two values add an error that is relative to those values.
    fn residual(&self, weights: &[f64], estimate: &Estimate, position: usize, side: f64) -> Residual {
        let node = self.nodes[position];
        let own = estimate.values[position];
        let mut value = self.net_reward(estimate, node);
        let mut terms = value.abs();
        let mut sizes = 0.0;
        let mut vague = 0.0;
        for (target, weight) in self.chain().targets(node).zip(weights) {
            if *weight > 0.0 {
                let theirs = self.value(estimate, target, side);
                let term = weight * ((theirs.hi() - own.hi()) + (theirs.lo() - own.lo()));
                value += term;
                terms += term.abs();
                vague += if *weight < LEAST_WEIGHT { 2.0 * term.abs() } else { 0.0 };
                sizes += weight * (theirs.hi().abs() + own.hi().abs());
            }
        }
        let error = self.chain().weight_error(node) + roundings(weights.len() + 5);
        Residual { value, noise: share(error) * terms + PAIR_ROUNDING * sizes + vague + LEAST_NOISE }
    }

    /// The value of `target`, on the scale of `estimate.values`.
    #[inline]
    pub(super) fn value(&self, estimate: &Estimate, target: NodeId, side: f64) -> TwoFloat {
        match self.local[target] {
            // A gain is that of the schedulers that stay in the block, so leaving is worse than anything.
            Position::OUTSIDE if estimate.form == Form::Gain => TwoFloat::from(f64::MIN),
            Position::OUTSIDE => self.outside_value(target, side) - estimate.base,
            position => estimate.values[position.index()],
        }
    }

    /// The node's reward, less the gain for the time that it takes.
    pub(super) fn net_reward(&self, estimate: &Estimate, node: NodeId) -> f64 {
        let reward = self.sign * reward_at(self.rewards, node);
        if estimate.form == Form::Gain && self.chain().is_timed(node) {
            (reward - estimate.base).hi()
        } else {
            reward
        }
    }
}

#[cfg(test)]
mod tests {
    use index_vec::{IndexSlice, index_vec};

    use super::*;
    use crate::model::Weight;
    use crate::numeric::{Bounds, Chain, ChainBuilder, Kind, NodeVec, Structure};

    /// Node 0 chooses between nodes 1 and 2. Those return to it at rate 1, and node 1 ends at rate 1 as well and
    /// node 2 at rate 3. So the longest mean time is 1 from all but node 2, which has 1/2.
    fn retry() -> Chain {
        let mut builder = ChainBuilder::default();
        builder.choose([1, 2].map(NodeId::new));
        for rate in [1.0, 3.0] {
            builder
                .push(Kind::Timed, [(NodeId::new(0), Weight::ONE), (NodeId::new(3), Weight::exactly(rate))]);
        }
        builder.push(Kind::Timed, []);
        builder.finish()
    }

    fn passes(
        chain: &Chain,
        rewards: &[f64],
        form: Form,
        values: &[f64],
        base: f64,
        side: f64,
        choice: usize,
    ) -> bool {
        let nodes: Vec<NodeId> = chain.nodes().take(values.len()).collect();
        let local: NodeVec<Position> = chain
            .nodes()
            .map(|node| if nodes.contains(&node) { Position::new(node.index()) } else { Position::OUTSIDE })
            .collect();
        let outside = index_vec![Bounds::exactly(0.0); chain.len()];
        let structure = &Structure::of(chain);
        let block = Block {
            structure,
            nodes: IndexSlice::new(&nodes),
            local: &local,
            rewards,
            outside: &outside,
            sign: 1.0,
            has_traps: false,
        };
        let mut policy = chain.any_policy();
        chain.prefer(NodeId::FIRST, &mut policy, |target| f64::from(target == choice));
        let values = values.iter().copied().map(TwoFloat::from).collect();
        check(&block, &Estimate { form, values, base: base.into() }, side, &policy, &Limits::default())
            .is_some()
    }

    #[test]
    fn values_that_are_slightly_wrong_are_rejected() {
        const STEP: f64 = 1e-13;
        let chain = retry();
        let passes = |values: [f64; 3], side, choice| {
            passes(&chain, &[0.0, 1.0, 1.0], Form::Plain, &values, 0.0, side, choice)
        };
        for side in [-1.0, 1.0] {
            let right = [1.0 + 3.0 * side * STEP, 1.0 + 2.0 * side * STEP, 0.5 + side * STEP];
            assert!(passes(right, side, 1));
            assert!(!passes(right, -side, 1));
            for (position, truth) in [1.0, 1.0, 0.5].into_iter().enumerate() {
                let mut wrong = right;
                wrong[position] = if side > 0.0 { f64::next_down(truth) } else { f64::next_up(truth) };
                assert!(!passes(wrong, side, 1), "{wrong:?}");
                wrong[position] = f64::NAN;
                assert!(!passes(wrong, side, 1));
            }
        }
    }

    #[test]
    fn an_upper_bound_must_hold_under_every_choice() {
        // These lie just above the values 1/3, 2/3 and 1/3 of the policy that takes node 2.
        let values = [1.0 / 3.0 + 3e-9, 2.0 / 3.0 + 2e-9, 1.0 / 3.0 + 1e-9];
        assert!(!passes(&retry(), &[0.0, 1.0, 1.0], Form::Plain, &values, 0.0, 1.0, 2));
    }

    #[test]
    fn a_choice_without_an_upper_bound_is_not_overlooked() {
        let mut builder = ChainBuilder::default();
        builder.choose([1, 2].map(NodeId::new));
        builder.push(Kind::Timed, []);
        builder.push(Kind::Timed, []);
        let chain = builder.finish();
        let passes = |upper: f64| {
            let block = Block {
                structure: &Structure::of(&chain),
                nodes: &index_vec![NodeId::FIRST],
                local: &index_vec![Position::FIRST, Position::OUTSIDE, Position::OUTSIDE],
                rewards: &[],
                outside: &index_vec![Bounds::ANY, Bounds::exactly(1.0), Bounds { lower: 0.0, upper }],
                sign: 1.0,
                has_traps: false,
            };
            let candidate = Estimate { form: Form::Plain, values: vec![2.0.into()], base: 0.0.into() };
            check(&block, &candidate, 1.0, &chain.any_policy(), &Limits::default()).is_some()
        };
        assert!(passes(1.5));
        assert!(!passes(f64::INFINITY));
    }

    #[test]
    fn a_gain_that_is_slightly_wrong_is_rejected() {
        // The chain leaves node 0 at rate 1 and node 1 at rate 3, so it spends 3/4 of the time in node 0.
        let mut builder = ChainBuilder::default();
        builder.push(Kind::Timed, [(NodeId::new(1), Weight::ONE)]);
        builder.push(Kind::Timed, [(NodeId::new(0), Weight::exactly(3.0))]);
        let chain = builder.finish();
        for side in [-1.0, 1.0] {
            let passes = |gain| passes(&chain, &[1.0, 0.0], Form::Gain, &[0.25, 0.0], gain, side, 0);
            assert!(passes(0.75 + side * 1e-14));
            assert!(!passes(nudged(0.75, -side)));
        }
    }
}

//! The expected reward until a fixed node is reached, plus that node's value.
//!
//! Strongly connected components are solved in order, each against the bounds of those below it. So the values
//! hold the true ones at all times, and a limit may end the work anywhere.

use index_vec::{IndexSlice, index_vec};

use crate::base::collections::ids;
use crate::base::diagnostic::{Fallible, counted};
use crate::base::graph;
use crate::base::notions::Direction;
use crate::numeric::linear::{Effort, Factors, Iteration, Linear, Position};
use crate::numeric::qualitative::Schedulers;
use crate::numeric::rounding::LEAST_WEIGHT;
use crate::numeric::unbounded::bellman::{Block, Form};
use crate::numeric::{
    Bounds, Fixed, Kind, Method, NodeId, NodeSlice, NodeVec, Solution, Solver, Structure, average, memory,
    reward_at,
};

/// The components between two polls of the limits.
const POLL_EVERY: usize = 4096;
/// After an elimination that may have lost more to underflow, other methods are tried. This affects only the width.
const BEARABLE_UNDERFLOW: f64 = 1e-100;

/// What happens under schedulers that never reach a fixed node.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::numeric) enum Traps {
    /// There are no such schedulers.
    Absent,
    /// They pay for it without end.
    Costly,
}

pub(in crate::numeric) struct Total<'t> {
    pub(in crate::numeric) structure: &'t Structure<'t>,
    pub(in crate::numeric) fixed: Fixed,
    /// Per unit of time in a timed node, per visit in any other. Empty for none.
    pub(in crate::numeric) rewards: &'t [f64],
    pub(in crate::numeric) direction: Direction,
    pub(in crate::numeric) traps: Traps,
}

impl Total<'_> {
    pub(in crate::numeric) fn solve(mut self, solver: &Solver) -> Fallible<Solution> {
        let chain = self.structure.chain;
        let mut policy = chain.new_policy(solver.limits)?;
        self.structure.reserve(solver.limits)?;
        if self.traps == Traps::Costly {
            let fixed = chain.nodes().filter(|node| self.fixed[*node].is_some());
            self.structure.head_for(fixed, |_| true, &mut policy);
        }
        let range = self.range();
        // Elsewhere the values that the graph decides come out exactly by themselves.
        if self.structure.has_cycle_through(|node| self.fixed[node].is_none() && chain.is_open(node)) {
            self.settle(range, &mut policy);
        }
        memory::reserve::<Bounds>(solver.limits, chain.len())?;
        let mut values: NodeVec<Bounds> = self.fixed.iter().map(|value| value.unwrap_or(range)).collect();
        let is_free: NodeVec<bool> = std::mem::take(&mut self.fixed).iter().map(Option::is_none).collect();
        let is_free = |node: NodeId| is_free[node];
        self.structure.reserve(solver.limits)?;
        let components = self.structure.components(is_free);
        let mut local: NodeVec<_> = index_vec![Position::OUTSIDE; chain.len()];
        let mut nodes: Vec<NodeId> = Vec::new();
        for (done, members) in components.iter().enumerate() {
            if done % POLL_EVERY == 0 {
                solver.survive(solver.limits.poll(|| format!("solving {}", counted(chain.len(), "state"))));
            }
            if solver.has_stopped() {
                break;
            }
            if let [node] = *members
                && let Some(value) = self.single(node, &values, &mut policy)
            {
                values[node] = solver.meet(value, range);
                continue;
            }
            if solver.survive(memory::reserve::<(u32, Bounds)>(solver.limits, members.len())).is_none() {
                break;
            }
            nodes.clear();
            nodes.extend(members);
            nodes.sort_unstable();
            for (position, node) in ids(nodes.len()).zip(&nodes) {
                local[*node] = position;
            }
            let found = match self.only_exit(&nodes, &local, &values) {
                Some(value) => vec![value; nodes.len()],
                None => self.block(solver, &nodes, &local, &values, &mut policy),
            };
            for (node, value) in nodes.iter().zip(found) {
                values[*node] = solver.meet(value, range);
                local[*node] = Position::OUTSIDE;
            }
        }
        if range == Bounds::PROBABILITY {
            for node in chain.nodes().filter(|node| is_free(*node)) {
                if !values[node].is_exact() {
                    values[node] = values[node].strictly_inside();
                }
            }
        }
        Ok(Solution { values, policy })
    }

    /// Where all values lie.
    fn range(&self) -> Bounds {
        let mut range =
            self.fixed.iter().flatten().copied().reduce(Bounds::hull).unwrap_or(Bounds::exactly(0.0));
        for (reward, fixed) in self.rewards.iter().zip(&self.fixed) {
            if *reward != 0.0 && fixed.is_none() {
                range = range.hull(Bounds::exactly(reward * f64::INFINITY));
            }
        }
        range
    }

    /// Fixes the nodes that the graph shows to have the least value, the greatest, or 0. Those must be exact.
    fn settle(&mut self, range: Bounds, policy: &mut [f64]) {
        let best = if self.direction == Direction::Max { range.upper } else { range.lower };
        let mut candidates =
            vec![Bounds::exactly(range.lower), Bounds::exactly(range.upper), Bounds::exactly(0.0), range];
        candidates.dedup();
        for value in candidates {
            let Total { structure, fixed, rewards, .. } = self;
            if !fixed.contains(&Some(value)) || !fixed.contains(&None) {
                continue;
            }
            let is_free = |node: NodeId| fixed[node].is_none();
            let spoils =
                |node: NodeId| fixed[node].map_or(reward_at(rewards, node) != 0.0, |other| other != value);
            // A scheduler that can keep to the best value does so.
            let under = if value == Bounds::exactly(best) { Schedulers::AtLeastOne } else { Schedulers::All };
            let safe = structure.avoiding(spoils, is_free, under);
            let settled: Vec<NodeId> = graph::flagged(&safe).filter(|node| is_free(*node)).collect();
            if under == Schedulers::AtLeastOne {
                structure.stay(settled.iter().copied(), |node| safe[node], policy);
            }
            for node in settled {
                fixed[node] = Some(value);
            }
        }
    }

    /// The value of all the exits of a block without choices, if they agree and the block earns nothing.
    fn only_exit(
        &self,
        nodes: &[NodeId],
        local: &NodeSlice<Position>,
        values: &NodeSlice<Bounds>,
    ) -> Option<Bounds> {
        let chain = self.structure.chain;
        let targets = nodes.iter().flat_map(|node| chain.targets(*node));
        let mut exits =
            targets.filter(|target| local[*target] == Position::OUTSIDE).map(|target| values[target]);
        let is_plain = |node: &NodeId| !chain.is_open(*node) && reward_at(self.rewards, *node) == 0.0;
        exits.next().filter(|first| nodes.iter().all(is_plain) && exits.all(|value| value == *first))
    }

    /// The value of a node that is on no cycle but perhaps a self-loop.
    fn single(&self, node: NodeId, values: &NodeSlice<Bounds>, policy: &mut [f64]) -> Option<Bounds> {
        let chain = self.structure.chain;
        let sign = self.direction.sign();
        let reward = reward_at(self.rewards, node);
        let entries = chain.entries(node);
        // Most nodes of a large model only pass a value on.
        if entries.len() == 1 && reward == 0.0 && chain.target(entries.start) != node {
            return Some(values[chain.target(entries.start)]);
        }
        let has_loop = chain.leads_to(node, node);
        if has_loop && (chain.kind(node) == Kind::Fill || (chain.is_open(node) && reward != 0.0)) {
            return None;
        }
        let mut end = |side: f64| {
            let value = |target: NodeId| values[target].end(side);
            let merit =
                |target: NodeId| if target == node { f64::NEG_INFINITY } else { sign * value(target) };
            chain.prefer(node, policy, merit);
            let steps = chain.steps(node, policy).filter(|(target, _)| *target != node);
            let terms = steps.map(|(target, weight)| (weight, value(target)));
            average(reward, terms, chain.weight_error(node), side)
        };
        // The bound that the policy is to attain comes last.
        let optimistic = end(sign);
        let attained = end(-sign);
        Some(if sign > 0.0 {
            Bounds { lower: attained, upper: optimistic }
        } else {
            Bounds { lower: optimistic, upper: attained }
        })
    }

    /// The values of a component with cycles. The first method that is precise enough ends the work.
    fn block(
        &self,
        solver: &Solver,
        nodes: &[NodeId],
        local: &NodeSlice<Position>,
        values: &NodeSlice<Bounds>,
        policy: &mut [f64],
    ) -> Vec<Bounds> {
        let Total { structure, rewards, .. } = *self;
        let has_traps = self.traps == Traps::Costly;
        let sign = self.direction.sign();
        let block = Block {
            structure,
            nodes: IndexSlice::new(nodes),
            local,
            rewards,
            outside: values,
            sign,
            has_traps,
        };
        let mut best = vec![Bounds::ANY; nodes.len()];
        let equations = block.equations(&[], None);
        let can_eliminate = !block.has_choices() && solver.methods.allow(Method::Elimination);
        let mut first = None;
        if can_eliminate {
            first = solver.survive(Linear::new(
                &equations,
                Effort::Quick,
                Iteration::first(Effort::Quick, solver),
                solver,
            ));
        }
        let was_eliminated = matches!(first, Some(Linear::Direct(..)));
        if let Some(Linear::Direct(factors, _)) = &first
            && eliminate(solver, factors, &block, &mut best)
        {
            return best;
        }
        if solver.survive(block.sweep(solver, policy, &mut best)) == Some(true) {
            return best;
        }
        if block.iterate(solver, &[Form::Plain, Form::Offset], policy, first, &mut best) {
            return best;
        }
        // Elimination needs no certificate, so it still works where 32 digits are too few for one.
        if can_eliminate
            && !was_eliminated
            && !solver.has_stopped()
            && let Some(Some(factors)) = solver.survive(equations.factors(Effort::Thorough, solver.limits))
            && eliminate(solver, &factors, &block, &mut best)
        {
            return best;
        }
        block.solve_in_fractions(solver, Form::Plain, policy, &mut best);
        best
    }
}

/// Narrows `best` for a block without choices, from complete factors. Says whether little precision was lost.
///
/// The error bound needs a right-hand side of one sign, so gains and losses are solved for apart.
fn eliminate(solver: &Solver, factors: &Factors, block: &Block, best: &mut [Bounds]) -> bool {
    let chain = block.structure.chain;
    if solver.survive(memory::reserve::<([f64; 2], [Bounds; 2])>(solver.limits, best.len())).is_none() {
        return false;
    }
    // The gains if `sign` is 1 and the losses if it is -1, with the outside values at their ends towards `side`.
    let part = |side: f64, sign: f64| {
        let mut is_zero = true;
        let mut inflow = |node: &NodeId| {
            let mut sum = (sign * reward_at(block.rewards, *node)).max(0.0);
            is_zero &= sum == 0.0;
            for (target, weight) in chain.steps(*node, &[]) {
                // A vague weight may be nearly 0, so it adds nothing to the lower end of a part.
                let counts = weight >= LEAST_WEIGHT || side == sign;
                if block.local[target] == Position::OUTSIDE && counts {
                    let value = (sign * block.outside[target].end(side)).max(0.0);
                    is_zero &= value == 0.0;
                    sum += weight * value;
                }
            }
            sum
        };
        let mut solution: Vec<f64> = block.nodes.iter().map(&mut inflow).collect();
        if is_zero {
            return None;
        }
        factors.solve(&mut solution);
        Some(factors.enclosures(&solution).collect::<Vec<Bounds>>())
    };
    let precision = solver.precision.for_one_block();
    let mut is_narrow = factors.error() <= precision.error && factors.underflow() < BEARABLE_UNDERFLOW;
    for side in [-1.0, 1.0] {
        let gains = part(side, 1.0);
        let losses = part(side, -1.0);
        let may_cancel = gains.is_some() && losses.is_some();
        for (position, best) in best.iter_mut().enumerate() {
            let at = |part: &Option<Vec<Bounds>>| {
                part.as_ref().map_or(Bounds::exactly(0.0), |part| part[position])
            };
            let value = at(&gains).minus(at(&losses));
            is_narrow &= !may_cancel || precision.is_met_by(value);
            *best = solver.meet(*best, Bounds::one_sided(value.end(side), side));
        }
    }
    solver.methods.note_use(Method::Elimination);
    is_narrow
}

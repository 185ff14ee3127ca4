//! The search for a certificate: policy iteration, which is Newton's method on Bellman's equations (Puterman and
//! Brumelle, "On the convergence of policy iteration in stationary dynamic programming"). Each round solves one linear
//! system. Nothing here is trusted, so none of its constants bears on soundness.
//!
//! The rewards are raised a little, and lowered a little, and those two problems are solved until the signs of their
//! residuals come out right. Values are kept to 32 digits, since on a stiff chain the residuals must be smaller than
//! the error by the number of steps that a run takes.

use twofloat::TwoFloat;

use super::certificate::{Estimate, Residual};
use super::{Block, Form};
use crate::base::diagnostic::{Fallible, counted};
use crate::base::shares::share_length;
use crate::numeric::chain::RowWeights;
use crate::numeric::linear::{Effort, Iteration, Linear, Position, Progress};
use crate::numeric::memory::{self, Footprint};
use crate::numeric::{Bounds, Method, NodeId, Solver, reward_at};

/// The least margin that 32 digits can show.
const SMALLEST_MARGIN: f64 = 1e-30;
/// No value counts as smaller, which keeps its margin from underflowing.
const SMALLEST_SCALE: f64 = 1e-270;

/// The first margin over complete factors, and over an iteration as a share of the precision.
const DIRECT_MARGIN: f64 = 1e-20;
const ITERATIVE_MARGIN: f64 = 2e-3;
/// An iteration gives the estimate itself this share of the margin, so that a mirror image in it keeps its signs.
const MARGIN_OF_ESTIMATE: f64 = 0.4;
/// A margin for which no certificate was found counts as so many times too wide.
const EXCESS_OF_FAILURE: f64 = 1e4;
/// A residual this close to its aim, as a share of the aim, has the aim's sign whatever the rounding was.
const CLOSE_ENOUGH: f64 = 0.7;
/// A solve aims at this share of what is allowed, and a rival must be better by as much.
const TOLERANCE: f64 = 0.3;
/// The search gives up after so many steps without progress, or so many switches more than there are nodes.
const MOST_IDLE_STEPS: usize = 8;
const SPARE_SWITCHES: usize = 1000;

/// The share of the precision that a gain with even residuals may take, and the solves that are tried for it.
const SHARE_OF_EVEN_GAIN: f64 = 0.03;
const MOST_EVEN_ROUNDS: usize = 6;

/// The shifts and the candidates from above and below, and a snapshot of the open entries.
const CANDIDATES: Footprint = Footprint { node: 40, entry: 16 };
/// Three vectors of doubles and the residuals.
const ROUND: Footprint = Footprint { node: 40, entry: 0 };
/// The same with the rivals and a copy of the values, and two snapshots of the open entries.
const ROUND_WITH_CHOICES: Footprint = Footprint { node: 64, entry: 32 };

impl Block<'_> {
    /// Narrows `best`, which has bounds for each node or for the gain alone, and says whether that is enough.
    ///
    /// `policy` must start out leaving the block, or for a gain staying in it. `first` may hold the plain equations
    /// under it.
    pub(in crate::numeric) fn iterate(
        &self,
        solver: &Solver,
        forms: &[Form],
        policy: &mut [f64],
        mut first: Option<Linear>,
        best: &mut [Bounds],
    ) -> bool {
        if !solver.methods.allow(Method::Factors) && !solver.methods.allow(Method::Krylov) {
            return false;
        }
        for effort in [Effort::Quick, Effort::Thorough] {
            for form in forms.iter().copied() {
                if solver.has_stopped() {
                    return false;
                }
                let factored = first.take().map(|linear| Factored { linear, reference: None });
                let mut newton = Newton {
                    block: self,
                    solver,
                    policy,
                    form,
                    effort,
                    iteration: Iteration::first(effort, solver),
                    method: Method::Factors,
                    factored,
                    frequent: Vec::new(),
                };
                if solver.survive(newton.enclose(best)) == Some(true) {
                    return true;
                }
            }
        }
        false
    }
}

/// The equations under the current policy.
struct Factored {
    linear: Linear,
    /// The position whose equation gives the base.
    reference: Option<usize>,
}

struct Newton<'n, 'b> {
    block: &'n Block<'b>,
    solver: &'n Solver<'n>,
    policy: &'n mut [f64],
    form: Form,
    effort: Effort,
    /// What is used where the factors take more than that.
    iteration: Iteration,
    /// How the latest equations were solved.
    method: Method,
    factored: Option<Factored>,
    /// Positions that a random run visits, the most frequent first.
    frequent: Vec<Position>,
}

impl Newton<'_, '_> {
    /// Narrows `best`, and says whether it is then narrow enough.
    fn enclose(&mut self, best: &mut [Bounds]) -> Fallible<bool> {
        let size = self.block.nodes.len();
        let precision = self.solver.precision.for_one_block();
        memory::reserve::<TwoFloat>(self.solver.limits, size)?;
        let mut estimate =
            Estimate { form: self.form, values: vec![TwoFloat::from(0.0); size], base: 0.0.into() };
        self.factor()?;
        if self.enclose_gain_evenly(&mut estimate, best)? {
            return Ok(true);
        }
        let mut margin = if self.is_direct() { DIRECT_MARGIN } else { precision.error * ITERATIVE_MARGIN };
        // How far the latest candidate lay above the estimate, for each unit of margin. The next one starts from that.
        let mut lifts: Vec<f64> = Vec::new();
        while margin > SMALLEST_MARGIN {
            let own_margin = if self.is_direct() { margin } else { margin * MARGIN_OF_ESTIMATE };
            if !self.converge(&mut estimate, 1.0, None, own_margin)? {
                return Ok(false);
            }
            CANDIDATES.reserve(self.solver.limits, size, self.block.open_entries().count())?;
            let shifts: Vec<f64> =
                self.scales(&estimate, 1.0).into_iter().map(|scale| scale * margin).collect();
            let optimal = self.snapshot();
            let mut above = estimate.clone();
            for (value, lift) in
                above.values.iter_mut().chain([&mut above.base]).zip(std::mem::take(&mut lifts))
            {
                *value += lift * margin;
            }
            // The excess is the distance between the bounds, as a multiple of what is allowed.
            let mut excess = EXCESS_OF_FAILURE;
            if self.converge(&mut above, 1.0, Some(&shifts), margin)? && self.certify(&above, 1.0, best) {
                let ratio = |(upper, middle): (TwoFloat, TwoFloat)| {
                    (upper - middle).hi().abs() / precision.allowed(middle.hi()).max(1e-280)
                };
                excess = above.results().zip(estimate.results()).map(ratio).fold(0.0, f64::max);
                if excess > 1.0 && !self.is_direct() {
                    let pairs =
                        above.values.iter().zip(&estimate.values).chain([(&above.base, &estimate.base)]);
                    lifts = pairs.map(|(upper, middle)| (*upper - *middle).hi() / margin).collect();
                }
            }
            self.restore(&optimal);
            let is_last = margin <= 20.0 * SMALLEST_MARGIN;
            if excess <= 1.0 || is_last {
                let mirror = |middle: TwoFloat, above: TwoFloat| middle + (middle - above);
                let values =
                    estimate.values.iter().zip(&above.values).map(|(middle, above)| mirror(*middle, *above));
                let mut below = Estimate {
                    form: self.form,
                    values: values.collect(),
                    base: mirror(estimate.base, above.base),
                };
                // The mirror image often has the right signs already.
                if self.certify(&below, -1.0, best)
                    || (self.converge(&mut below, -1.0, Some(&shifts), margin)?
                        && self.certify(&below, -1.0, best))
                {
                    // The policy that gave the lower bound is the one known to attain it.
                    return Ok(excess <= 1.0);
                }
                self.restore(&optimal);
                excess = EXCESS_OF_FAILURE;
            }
            margin = if is_last { 0.0 } else { (margin * 0.2 / excess).max(10.0 * SMALLEST_MARGIN) };
        }
        Ok(false)
    }

    /// Where time passes in every node, moving the gain moves all residuals alike. So one vector whose residuals are all
    /// small beside the gain gives both bounds. If rounding drowns that, `estimate` is a start for the general search.
    fn enclose_gain_evenly(&mut self, estimate: &mut Estimate, best: &mut [Bounds]) -> Fallible<bool> {
        let Block { nodes, rewards, .. } = *self.block;
        let size = nodes.len();
        if self.form != Form::Gain
            || self.is_direct()
            || !nodes.iter().all(|node| self.block.chain().is_timed(*node))
        {
            return Ok(false);
        }
        let largest_reward = nodes.iter().map(|node| reward_at(rewards, *node).abs()).fold(0.0, f64::max);
        for round in 0..MOST_EVEN_ROUNDS {
            memory::reserve::<[f64; 3]>(self.solver.limits, size)?;
            let residuals = self.tabulate(|position| self.residual(estimate, position, 1.0));
            let gain = if is_zero(estimate) { largest_reward } else { estimate.base.hi() };
            let allowed = SHARE_OF_EVEN_GAIN * self.solver.precision.allowed(gain) / 2.0;
            let furthest = residuals.iter().map(|own| own.value.abs() + 2.0 * own.noise).fold(0.0, f64::max);
            if round > 0 && furthest <= allowed {
                drop(residuals);
                let middle = estimate.base;
                let holds = [1.0, -1.0].into_iter().all(|side| {
                    estimate.base = middle + side * 1.5 * furthest;
                    self.certify(estimate, side, best)
                });
                estimate.base = middle;
                return Ok(holds);
            }
            if round > 1 && residuals.iter().any(|own| 4.0 * own.noise > allowed) {
                break;
            }
            let wanted = residuals.iter().map(|own| own.value).collect();
            drop(residuals);
            if !self.correct(estimate, wanted, &vec![allowed / 2.0; size])? {
                estimate.values.fill(0.0.into());
                estimate.base = 0.0.into();
                break;
            }
        }
        Ok(false)
    }

    fn certify(&self, candidate: &Estimate, side: f64, best: &mut [Bounds]) -> bool {
        let holds = self.block.certify(self.solver, candidate, side, self.policy, best);
        if holds {
            self.solver.methods.note_use(self.method);
        }
        holds
    }

    /// The `value` of each position, worked out on all threads.
    fn tabulate<T: Clone + Default + Send>(&self, value: impl Fn(usize) -> T + Sync) -> Vec<T> {
        let mut values = vec![T::default(); self.block.nodes.len()];
        let length = share_length(values.len());
        self.solver.limits.map_shares(values.chunks_mut(length).enumerate(), |(share, values)| {
            for (position, slot) in (share * length..).zip(values) {
                *slot = value(position);
            }
        });
        values
    }

    fn is_direct(&self) -> bool {
        self.factored.as_ref().is_some_and(|factored| factored.linear.method() == Method::Factors)
    }

    /// The weight of each open entry.
    fn snapshot(&self) -> Vec<(usize, f64)> {
        self.block.open_entries().map(|entry| (entry, self.policy[entry])).collect()
    }

    fn restore(&mut self, snapshot: &[(usize, f64)]) {
        if snapshot.iter().any(|(entry, weight)| self.policy[*entry] != *weight) {
            for (entry, weight) in snapshot.iter() {
                self.policy[*entry] = *weight;
            }
            self.factored = None;
        }
    }

    /// Iterates until the residuals are within `margin` of their scale. With `shifts`, it aims them at `-side`
    /// times those instead, to make `estimate` a candidate for an upper bound (`side` 1) or a lower one (-1).
    fn converge(
        &mut self,
        estimate: &mut Estimate,
        side: f64,
        shifts: Option<&[f64]>,
        margin: f64,
    ) -> Fallible<bool> {
        let size = self.block.nodes.len();
        let mut closest = f64::INFINITY;
        let mut idle = 0;
        let mut switches = 0;
        let footprint = if self.block.has_choices() { ROUND_WITH_CHOICES } else { ROUND };
        footprint.reserve(self.solver.limits, size, self.block.open_entries().count())?;
        let mut noises = vec![0.0; size];
        // Improving on the vector 0 would throw away a good policy.
        let mut is_evaluated = !is_zero(estimate);
        while idle < MOST_IDLE_STEPS && switches < SPARE_SWITCHES + size {
            self.solver
                .limits
                .poll(|| format!("solving for {}: policy {}", counted(size, "state"), switches + 1))?;
            let mut allowed = match shifts {
                Some(shifts) => shifts.to_vec(),
                None => self.scales(estimate, side).into_iter().map(|scale| scale * margin).collect(),
            };
            let before = self.snapshot();
            let mut wanted = vec![0.0; size];
            let mut worst = 0.0f64;
            let mut has_switched = false;
            let own = self.tabulate(|position| self.residual(estimate, position, side));
            // Any policy gives a lower bound.
            let rivals = (side > 0.0 && !before.is_empty()).then(|| {
                self.tabulate(|position| self.best_rival(estimate, position, side).map(|(_, best)| best))
            });
            for (position, own) in own.into_iter().enumerate() {
                let rival = rivals.as_ref().and_then(|rivals| rivals[position]);
                // If the aims moved with the policy, two equally good ones could take turns for ever.
                let noise = 4.0 * (own.noise + rival.map_or(0.0, |best| best.noise));
                if shifts.is_none() || noise > noises[position] {
                    noises[position] = if shifts.is_some() { 2.0 * noise } else { noise };
                }
                allowed[position] += noises[position];
                let aim = if shifts.is_some() { -side * allowed[position] } else { 0.0 };
                let optimal = rival.map_or(own.value, |best| best.value.max(own.value));
                let distance =
                    (optimal - aim).abs().max((own.value - aim).abs()) / (CLOSE_ENOUGH * allowed[position]);
                worst = if distance.is_nan() { f64::INFINITY } else { worst.max(distance) };
                wanted[position] = own.value - aim;
                if rival.is_some_and(|best| {
                    is_evaluated && best.value - own.value > TOLERANCE * allowed[position]
                }) && let Some((weights, _)) = self.best_rival(estimate, position, side)
                {
                    self.policy[self.block.chain().entries(self.block.nodes[position])]
                        .copy_from_slice(&weights);
                    has_switched = true;
                }
            }
            if worst <= 1.0 {
                for (entry, weight) in &before {
                    self.policy[*entry] = *weight;
                }
                return Ok(true);
            }
            if has_switched {
                let plain = self.snapshot();
                self.look_further(&mut estimate.clone(), side, shifts, &allowed);
                has_switched = self.repair(&before);
                if !has_switched {
                    self.restore(&plain);
                    has_switched = self.repair(&before);
                }
                for position in (0..size).filter(|at| self.block.chain().is_open(self.block.nodes[*at])) {
                    let aim = if shifts.is_some() { -side * allowed[position] } else { 0.0 };
                    wanted[position] = self.residual(estimate, position, side).value - aim;
                }
                // Chasing rounding noise would stir the values, and with them the choices that tie.
                for (wanted, noise) in wanted.iter_mut().zip(&noises) {
                    if wanted.abs() <= noise / 4.0 {
                        *wanted = 0.0;
                    }
                }
            }
            if has_switched || worst < closest / 2.0 {
                closest = worst;
                idle = 0;
            } else {
                idle += 1;
            }
            switches += usize::from(has_switched);
            if !is_evaluated && shifts.is_none() && !self.is_direct() {
                // Nothing is known of the sizes of the values yet, so the first solve treats all equations alike.
                let typical = (0..size)
                    .map(|position| wanted[position].abs() / self.outflow(position))
                    .fold(SMALLEST_SCALE, f64::max);
                allowed = (0..size).map(|position| margin * typical * self.outflow(position)).collect();
            }
            let is_provisional = has_switched || (!is_evaluated && !before.is_empty());
            let share =
                if is_provisional { provisional_share(&wanted, &allowed, switches) } else { TOLERANCE };
            for allowed in &mut allowed {
                *allowed *= share;
            }
            if !self.correct(estimate, wanted, &allowed)? {
                return Ok(false);
            }
            is_evaluated = is_evaluated || self.factored.is_some() || !is_zero(estimate);
        }
        Ok(false)
    }

    /// Gauss-Seidel sweeps on a copy of the values, which carry an improvement along a long path in one round.
    fn look_further(&mut self, estimate: &mut Estimate, side: f64, shifts: Option<&[f64]>, allowed: &[f64]) {
        let size = self.block.nodes.len();
        for position in (0..size).rev().chain(0..size) {
            let mut residual = self.residual(estimate, position, side).value;
            if let Some((weights, best)) = self.best_rival(estimate, position, side)
                && best.value - residual > TOLERANCE * allowed[position] + 4.0 * best.noise
            {
                self.policy[self.block.chain().entries(self.block.nodes[position])].copy_from_slice(&weights);
                residual = best.value;
            }
            let surplus = residual + shifts.map_or(0.0, |_| side * allowed[position]);
            if surplus > allowed[position] && surplus.is_finite() {
                estimate.values[position] += surplus / self.outflow(position);
            }
        }
    }

    /// The weight that leaves a node, or 1 if none does.
    fn outflow(&self, position: usize) -> f64 {
        let node = self.block.nodes[position];
        let leaving = self.block.chain().steps(node, self.policy).filter(|(target, _)| *target != node);
        let total: f64 = leaving.map(|(_, weight)| weight).sum();
        if total > 0.0 { total } else { 1.0 }
    }

    fn residual(&self, estimate: &Estimate, position: usize, side: f64) -> Residual {
        self.block.residual_under(self.policy, estimate, position, side)
    }

    /// The best weights for an open node, with the residual under them.
    fn best_rival(&self, estimate: &Estimate, position: usize, side: f64) -> Option<(RowWeights, Residual)> {
        let is_open = self.block.chain().is_open(self.block.nodes[position]);
        is_open.then(|| self.block.best_residual(estimate, position, side))
    }

    /// Makes the equations of the new policy solvable, and says whether it still differs from the one `before`.
    fn repair(&mut self, before: &[(usize, f64)]) -> bool {
        if self.form == Form::Gain {
            self.keep_one_class();
        } else if self.block.has_traps {
            self.block.undo_traps(self.policy, before);
        }
        let has_changed = before.iter().any(|(entry, weight)| self.policy[*entry] != *weight);
        if has_changed {
            self.factored = None;
        }
        has_changed
    }

    fn keep_one_class(&mut self) {
        let old = self.frequent.first().copied();
        let recurrent = self.block.keep_one_class(self.policy, old);
        if old != Some(recurrent) {
            self.frequent = vec![recurrent];
        }
    }

    /// For each equation, the size of its terms.
    fn scales(&self, estimate: &Estimate, side: f64) -> Vec<f64> {
        let scale = |position: usize| {
            let node = self.block.nodes[position];
            let own = estimate.values[position].hi().abs();
            let steps = self.block.chain().steps(node, self.policy).filter(|(target, _)| *target != node);
            let flows: f64 = steps
                .map(|(target, weight)| weight * (own + self.block.value(estimate, target, side).hi().abs()))
                .sum();
            flows + self.block.net_reward(estimate, node).abs() + reward_at(self.block.rewards, node).abs()
        };
        let scales = self.tabulate(scale);
        // Differences from the reference can be 0 by chance, so none counts for less than is usual around it,
        // or than what the base takes off in one visit.
        let median = |sizes: &mut dyn Iterator<Item = f64>| {
            let mut sizes: Vec<f64> = sizes.filter(|size| *size > 0.0).take(16).collect();
            sizes.sort_by(f64::total_cmp);
            sizes.get(sizes.len() / 2).copied().unwrap_or(0.0)
        };
        let frequent = || self.frequent.iter().map(|position| position.index());
        let taken = |position: usize| {
            estimate.base.hi().abs() * self.exposure(self.block.nodes[position]) / self.outflow(position)
        };
        let everywhere = 0..if self.form == Form::Gain { scales.len() } else { 0 };
        let floor = median(&mut frequent().map(|position| scales[position] / self.outflow(position)))
            .max(median(&mut frequent().chain(everywhere).map(taken)))
            .max(SMALLEST_SCALE);
        self.tabulate(|position| scales[position] + floor * self.outflow(position))
    }

    fn factor(&mut self) -> Fallible<()> {
        if self.factored.is_some() {
            return Ok(());
        }
        let nodes = self.block.nodes;
        if self.form == Form::Gain {
            self.keep_one_class();
        }
        if self.form != Form::Plain {
            self.frequent = self
                .block
                .frequent_positions(self.policy, self.frequent.first().copied().unwrap_or(Position::FIRST));
        }
        let reference = self.frequent.first().copied();
        let equations = self.block.equations(self.policy, reference);
        let mut linear = Linear::new(&equations, self.effort, self.iteration, self.solver)?;
        let reference = reference.map(|position| position.index());
        // Its value stays 0, so its unknown is free to be the base.
        if let Some(reference) = reference {
            memory::reserve::<[f64; 2]>(self.solver.limits, nodes.len())?;
            let column = nodes.iter().map(|node| self.exposure(*node)).collect();
            linear.replace_column(reference, column, self.solver.limits);
        }
        self.factored = Some(Factored { linear, reference });
        Ok(())
    }

    /// How fast a node's residual falls as the base rises.
    fn exposure(&self, node: NodeId) -> f64 {
        let chain = self.block.chain();
        let local = self.block.local;
        match self.form {
            Form::Gain => f64::from(chain.is_timed(node)),
            Form::Plain | Form::Offset => chain
                .steps(node, self.policy)
                .filter(|(target, _)| local[*target] == Position::OUTSIDE)
                .map(|(_, weight)| weight)
                .sum(),
        }
    }

    /// A Newton step that lowers the residuals by `wanted`, to within `allowed`.
    fn correct(&mut self, estimate: &mut Estimate, mut wanted: Vec<f64>, allowed: &[f64]) -> Fallible<bool> {
        self.factor()?;
        let Factored { linear, reference } = self.factored.as_mut().expect("just factored");
        let reference = *reference;
        let progress = linear.solve(&mut wanted, allowed, self.solver.limits)?;
        self.method = linear.method();
        let successor = linear.successor().filter(|_| progress != Progress::Arrived);
        if let Some(iteration) = successor {
            self.iteration = iteration;
            self.factored = None;
        }
        let converged = progress != Progress::Stuck || successor.is_some();
        if let Some(reference) = reference {
            estimate.base += std::mem::take(&mut wanted[reference]);
        }
        for (value, change) in estimate.values.iter_mut().zip(&wanted) {
            *value += *change;
        }
        // After a change of reference, the differences are taken from the new one.
        if let Some(reference) = reference
            && estimate.values[reference].hi() != 0.0
        {
            let shift = estimate.values[reference];
            for value in &mut estimate.values {
                *value -= shift;
            }
            if self.form == Form::Offset {
                estimate.base += shift;
            }
        }
        Ok(converged && estimate.base.hi().is_finite() && wanted.iter().all(|change| change.is_finite()))
    }
}

fn is_zero(estimate: &Estimate) -> bool {
    estimate.values.iter().chain([&estimate.base]).all(|value| value.hi() == 0.0)
}

/// What to solve for, as a multiple of `allowed`, under a policy that may not be the last. The first policies need
/// few digits. But errors as large as the gains from switching would let tied choices take turns for ever.
fn provisional_share(wanted: &[f64], allowed: &[f64], switches: usize) -> f64 {
    let largest =
        wanted.iter().zip(allowed).map(|(wanted, allowed)| wanted.abs() / allowed).fold(1.0, f64::max);
    let tightening = |after: usize| 0.5f64.powi(switches.saturating_sub(after).min(40) as i32);
    (largest.min(1e200) * 1e-2 * tightening(0)).max(1e-3 * tightening(20))
}

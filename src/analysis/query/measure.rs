//! Each form of measure as one or two numerical problems.
//!
//! A window of time `[a, b]` takes two, as in Baier, Haverkort, Hermanns and Katoen, "Model-checking algorithms for
//! continuous-time Markov chains": the values for `[0, b - a]` are the terminal values of a problem of length `a`.

use super::budgets::Verdicts;
use super::checker::{Bracket, Checker, Focus, Solved, States};
use super::needs::is_step_sensitive;
use super::reading::{Reading, Side};
use super::time::{time_between, time_of, whole_start};
use crate::base::diagnostic::{Code, Diagnostic, Fallible};
use crate::base::graph;
use crate::base::notions::Direction;
use crate::language::program::{Atom, Expr, Formula, Measure, MeasureKind, Window};
use crate::model::StateId;
use crate::numeric::{
    Bounds, Decision, Fixed, Horizon, NodeId, NodeVec, Precision, Refusal, Solution, Solver, average,
};

const ZERO: Bounds = Bounds::exactly(0.0);
const ONE: Bounds = Bounds::exactly(1.0);

/// One measure, in one direction, with its undecided thresholds taken one way.
#[derive(Clone, Copy)]
struct Problem<'p> {
    checker: &'p Checker<'p>,
    solver: &'p Solver<'p>,
    measure: &'p Measure,
    /// There is one for each of the measure's formulas.
    readings: &'p [Reading],
    side: Side,
    direction: Direction,
    focus: Focus<'p>,
}

/// What a run is worth, in a problem with a time bound. The fields are those of a [`Horizon`].
struct Payoff<'p> {
    fixed: Fixed,
    terminal: &'p [Bounds],
    rewards: &'p [f64],
    forever: f64,
}

/// What decides a path formula.
struct PathFormula<'p> {
    /// The value of each node that decides it before the window starts.
    before: &'p dyn Fn(NodeId) -> Option<Bounds>,
    /// The same within the window.
    inside: Fixed,
    /// The value of a run that meets no such node.
    otherwise: f64,
}

impl Checker<'_> {
    /// Solves a measure once, or for both sides if a threshold in it is undecided.
    pub(super) fn bracket(
        &self,
        measure: &Measure,
        direction: Direction,
        precision: Precision,
        focus: Focus,
    ) -> Fallible<Bracket> {
        self.refuse_padding(measure)?;
        let readings = &self.readings(&measure.kind, direction)?;
        let solver = Solver::new(self.limits(), precision);
        let solver = if self.is_excerpt() { solver.for_likely_states() } else { solver };
        let solve = |side| -> Fallible<Solved> {
            let problem =
                Problem { checker: self, solver: &solver, measure, readings, side, direction, focus };
            let mut solved =
                if self.closed.model().has_entry { problem.solve_for_starts()? } else { problem.solve()? };
            // Every measure is proportional to its rewards.
            for value in &mut solved.values {
                *value = value.stretched(readings[0].error);
            }
            Ok(solved)
        };
        let low = solve(Side::Low)?;
        let high = if readings.iter().any(Reading::is_undecided) { Some(solve(Side::High)?) } else { None };
        self.closed.note_methods(&solver);
        if let Some(limit) = solver.finish()? {
            self.shortfalls.borrow_mut().push(limit);
        }
        let mut bracket = Bracket { low, high };
        if self.is_excerpt() {
            self.open_ends(measure, focus, &mut bracket)?;
        }
        Ok(bracket)
    }

    /// Reads each of the measure's formulas. Every measure grows with them, but for the goal of a reward.
    pub(super) fn readings(&self, kind: &MeasureKind, direction: Direction) -> Fallible<Vec<Reading>> {
        match kind {
            MeasureKind::RewardUntil { reward, goal } => {
                Ok(vec![self.rewards(reward, direction)?, self.read(goal, direction.opposite())?])
            }
            MeasureKind::RewardUpTo { reward, .. }
            | MeasureKind::RewardAt { reward, .. }
            | MeasureKind::RewardRate(reward)
            | MeasureKind::RewardTotal(reward)
            | MeasureKind::Share(reward) => Ok(vec![self.rewards(reward, direction)?]),
            MeasureKind::Budgeted { path, .. } => self.readings(path, direction),
            MeasureKind::Next(_)
            | MeasureKind::Now(_)
            | MeasureKind::Until { .. }
            | MeasureKind::Release { .. }
            | MeasureKind::Globally { .. } => {
                kind.formulas().into_iter().map(|formula| self.read(formula, direction)).collect()
            }
        }
    }

    /// Refuses a measure that could tell a model from its implementations by the delays that change nothing.
    fn refuse_padding(&self, measure: &Measure) -> Fallible<()> {
        let is_after = |atom: &Atom| matches!(atom, Atom::After(_));
        if !self.closed.model().has_vague_delays() || !is_step_sensitive(&measure.kind, is_after) {
            return Ok(());
        }
        let form = if matches!(measure.kind, MeasureKind::Next(_)) {
            "`X`"
        } else {
            "`after`, other than as a goal to reach,"
        };
        let message =
            format!("{form} is not supported on a model with `abstract` or intervals in its delays");
        Err(Diagnostic::error(message)
            .with_code(Code::Unsupported)
            .at(measure.place.0, "this tells single steps apart")
            .note("such a model has delays that change nothing, and its implementations need not have them")
            .help("ask about marks instead"))
    }
}

impl Problem<'_> {
    /// The step from the entry to an initial state is no step of a run, so the value is made of those states' own.
    fn solve_for_starts(&self) -> Fallible<Solved> {
        let solve_at = |times: &[f64]| -> Fallible<Solved> {
            let focus = Focus { all_states: true, times, ..self.focus };
            let mut solved = Problem { focus, ..*self }.solve()?;
            solved.values[0] = self.value_of_entry(&solved.values);
            Ok(solved)
        };
        // A solver gives all states for only one time.
        let times = self.focus.times;
        let (earlier_times, last_time) = times.split_at(times.len().saturating_sub(1));
        let mut at_times = Vec::new();
        for time in earlier_times {
            at_times.push(solve_at(&[*time])?.values[0]);
        }
        let last = solve_at(last_time)?;
        at_times.push(last.values[0]);
        Ok(if self.focus.all_states { last } else { Solved { values: at_times, ..last } })
    }

    /// The best, over the actions of the entry state, of the mean of `values` over the action's outcomes.
    fn value_of_entry(&self, values: &[Bounds]) -> Bounds {
        const DOWNWARDS: f64 = -1.0;
        const UPWARDS: f64 = 1.0;
        let closed = self.checker.closed;
        let model = closed.model();
        let sign = self.measure.starts.unwrap_or(self.direction).sign();
        let entry_nodes = closed.chain.nodes().filter(|node| closed.owner(*node) == StateId::INITIAL);
        let odds_error = entry_nodes.map(|node| closed.chain.weight_error(node)).fold(0.0, f64::max);
        let best_mean = |end: fn(Bounds) -> f64, rounding: f64| {
            let mut best = f64::NEG_INFINITY;
            for action in model.actions(StateId::INITIAL) {
                let outcomes = model.outcomes(action).entries();
                let terms = outcomes.map(|(start, odds)| (odds.low, end(values[start.index()])));
                best = best.max(sign * average(0.0, terms, odds_error, rounding));
            }
            sign * best
        };
        let lower = best_mean(|value| value.lower, DOWNWARDS);
        let upper = best_mean(|value| value.upper, UPWARDS);
        let is_infinite =
            model.successors(StateId::INITIAL).any(|start| values[start.index()].lower == f64::INFINITY);
        if lower == f64::NEG_INFINITY && is_infinite {
            Bounds::exactly(upper)
        } else {
            Bounds { lower, upper }
        }
    }

    fn solve(&self) -> Fallible<Solved> {
        let first = self.readings[0].side(self.side);
        let failing = |node: NodeId| (!self.holds(first, node)).then_some(ZERO);
        match self.measure.kind.without_budgets() {
            MeasureKind::Next(_) => self.next(first),
            MeasureKind::Now(_) => Ok(Solved { values: self.exact_values(first)?, schedule: Vec::new() }),
            MeasureKind::Until { window, .. } => {
                let goal = self.readings[1].side(self.side);
                let inside =
                    self.by_node(|node| if self.holds(goal, node) { Some(ONE) } else { failing(node) })?;
                self.within(window, PathFormula { before: &failing, inside, otherwise: 0.0 })
            }
            MeasureKind::Release { window, .. } => {
                let kept = self.readings[1].side(self.side);
                let releasing = |node: NodeId| self.holds(first, node).then_some(ONE);
                let inside =
                    self.by_node(|node| if self.holds(kept, node) { releasing(node) } else { Some(ZERO) })?;
                self.within(window, PathFormula { before: &releasing, inside, otherwise: 1.0 })
            }
            MeasureKind::Budgeted { .. } => unreachable!("its path has no budgets"),
            MeasureKind::Globally { window, .. } => {
                let inside = self.by_node(failing)?;
                self.within(window, PathFormula { before: &|_| None, inside, otherwise: 1.0 })
            }
            MeasureKind::Share(_) | MeasureKind::RewardRate(_) => {
                let solution = self.solver.long_run(self.checker.structure, first, self.direction);
                self.stationary(solution.map_err(|refusal| self.refused(refusal))?)
            }
            MeasureKind::RewardUntil { goal, .. } => self.reward_until(first, goal),
            MeasureKind::RewardTotal(_) => {
                let solution = self.solver.reward_for_ever(self.checker.structure, first, self.direction);
                self.stationary(solution.map_err(|refusal| self.refused(refusal))?)
            }
            MeasureKind::RewardUpTo { time, .. } => {
                let terminal = &self.by_node(|_| ZERO)?.raw;
                let payoff =
                    Payoff { fixed: self.by_node(|_| None)?, terminal, rewards: first, forever: 0.0 };
                self.timed(payoff, &self.times(time)?, self.focus.states())
            }
            MeasureKind::RewardAt { time, .. } => {
                let terminal = &self.exact_values(first)?;
                let payoff = Payoff { fixed: self.by_node(|_| None)?, terminal, rewards: &[], forever: 0.0 };
                self.timed(payoff, &self.times(time)?, self.focus.states())
            }
        }
    }

    /// A state that has declined its may-actions waits in a helper, which must count as that state.
    fn holds(&self, truths: &[f64], node: NodeId) -> bool {
        truths[self.checker.closed.owner(node).index()] != 0.0
    }

    fn by_node<T>(&self, value: impl Fn(NodeId) -> T) -> Fallible<NodeVec<T>> {
        let chain = &self.checker.closed.chain;
        self.checker.limits().reserve_for::<T>(chain.len())?;
        Ok(chain.nodes().map(value).collect())
    }

    fn exact_values(&self, values: &[f64]) -> Fallible<Vec<Bounds>> {
        self.checker.limits().reserve_for::<Bounds>(values.len())?;
        Ok(values.iter().copied().map(Bounds::exactly).collect())
    }

    fn refused(&self, refusal: Refusal) -> Diagnostic {
        self.checker.refused(refusal, Some(self.measure))
    }

    fn times(&self, own: &Expr) -> Fallible<Vec<f64>> {
        if self.focus.times.is_empty() {
            Ok(vec![time_of(self.checker.evaluator, own)?])
        } else {
            Ok(self.focus.times.to_vec())
        }
    }

    fn next(&self, truths: &[f64]) -> Fallible<Solved> {
        let closed = self.checker.closed;
        // A step ends in a state. A helper that waits for ever stays in its state.
        let is_end = |node| closed.helper(node).is_none() || closed.chain.entries(node).is_empty();
        let ends =
            self.by_node(|node| is_end(node).then(|| Bounds::exactly(truths[closed.owner(node).index()])))?;
        self.stationary(self.solver.next(self.checker.structure, &ends, self.direction))
    }

    fn reward_until(&self, rewards: &[f64], formula: &Formula) -> Fallible<Solved> {
        let reading = &self.readings[1];
        let is_abstract = self.checker.closed.model().is_abstract();
        let is_vague = reading.is_undecided()
            || (is_abstract && self.checker.read(formula, self.direction)?.low != reading.low);
        // A larger goal gives a smaller total only if no reward is negative.
        if is_vague && rewards.iter().any(|reward| *reward < 0.0) {
            let message = "a reward that can be negative needs a goal that is decided in every state";
            return Err(Diagnostic::error(message)
                .with_code(Code::Unsupported)
                .at(formula.expr.span(), "this is undecided in some"));
        }
        let truths = reading.side(self.side.opposite());
        let fixed = self.by_node(|node| self.holds(truths, node).then_some(ZERO))?;
        let goal: NodeVec<bool> =
            self.pruned(fixed, self.focus.states())?.iter().map(Option::is_some).collect();
        let solution = self.solver.reward_until(self.checker.structure, &goal, rewards, self.direction);
        self.stationary(solution.map_err(|refusal| self.refused(refusal))?)
    }

    /// If only the initial node is wanted, this also fixes the nodes that its runs meet only after a fixed one.
    fn pruned(&self, mut fixed: Fixed, states: States) -> Fallible<Fixed> {
        if states == States::All {
            return Ok(fixed);
        }
        let Some(&any_value) = fixed.iter().flatten().next() else { return Ok(fixed) };
        let chain = &self.checker.closed.chain;
        let successors =
            |node: NodeId| chain.targets_of(if fixed[node].is_none() { chain.entries(node) } else { 0..0 });
        self.checker.reserve_search()?;
        let reached = graph::reachable(chain.len(), [NodeId::FIRST], successors);
        for (value, is_reached) in fixed.iter_mut().zip(reached) {
            if !is_reached {
                *value = Some(any_value);
            }
        }
        Ok(fixed)
    }

    /// The solution, with a scheduler that decides alike at all times.
    fn stationary(&self, solution: Solution) -> Fallible<Solved> {
        let chain = &self.checker.closed.chain;
        let mut schedule = Vec::new();
        if self.focus.wants_schedule {
            let mut meter = self.checker.limits().meter();
            for node in chain.nodes().filter(|node| chain.is_open(*node)) {
                let steps: Vec<(NodeId, f64)> = chain.steps(node, &solution.policy).collect();
                meter.add(size_of::<Decision>() + 2 * size_of_val(&steps[..]))?;
                schedule.push(Decision { from: 0.0, until: f64::INFINITY, node, steps });
            }
        }
        Ok(Solved { values: solution.values.raw, schedule })
    }

    /// The probability of a path formula.
    fn within(&self, window: &Window, formula: PathFormula) -> Fallible<Solved> {
        if !self.measure.kind.budgets().is_empty() {
            let PathFormula { before, inside, otherwise } = formula;
            let verdicts = Verdicts { before: self.by_node(before)?, inside, otherwise };
            return self.checker.within_budgets(
                self.solver,
                self.measure,
                verdicts,
                self.direction,
                self.focus,
            );
        }
        let states = self.focus.states();
        let Some(from) = &window.from else {
            let lengths = window.to.as_ref().map(|to| self.times(to)).transpose()?;
            return self.starting_now(formula, lengths.as_deref(), states);
        };
        let length =
            window.to.as_ref().map(|to| time_between(self.checker.evaluator, from, to)).transpose()?;
        let lengths = length.as_ref().map(std::slice::from_ref);
        let starts = self.times(from)?;
        let is_discrete = self.checker.closed.model().is_discrete();
        if is_discrete {
            starts.iter().try_for_each(|start| whole_start(*start, from))?;
        }
        if starts == [0.0] {
            return self.starting_now(formula, lengths, states);
        }
        if self.checker.time_abstract && !is_discrete && length != Some(0.0) {
            let message = "time-abstract schedulers are not supported for a window that opens later";
            return Err(Diagnostic::error(message)
                .with_code(Code::Unsupported)
                .at(self.measure.place.0, "")
                .help("use `<=t` or `[t,t]`, or the default schedulers"));
        }

        let PathFormula { before, otherwise, .. } = formula;
        let later = self.starting_now(formula, lengths, States::All)?;
        let payoff = Payoff {
            fixed: self.by_node(before)?,
            terminal: &later.values,
            rewards: &[],
            forever: otherwise,
        };
        let mut solved = self.timed(payoff, &starts, states)?;
        if starts[0] == 0.0 {
            solved.values[0] = later.values[0];
        }
        let start = starts[starts.len() - 1];
        for mut decision in later.schedule {
            decision.from += start;
            decision.until += start;
            solved.schedule.push(decision);
        }
        Ok(solved)
    }

    /// The probability of a path formula whose window starts at once, and has each of the `lengths` or no end.
    fn starting_now(
        &self,
        formula: PathFormula,
        lengths: Option<&[f64]>,
        states: States,
    ) -> Fallible<Solved> {
        let PathFormula { inside, otherwise, .. } = formula;
        let Some(lengths) = lengths else {
            let fixed = self.pruned(inside, states)?;
            return self.stationary(self.solver.reach(
                self.checker.structure,
                fixed,
                otherwise,
                self.direction,
            ));
        };
        let terminal = &self.by_node(|node| inside[node].unwrap_or(Bounds::exactly(otherwise)))?.raw;
        self.timed(Payoff { fixed: inside, terminal, rewards: &[], forever: otherwise }, lengths, states)
    }

    fn timed(&self, payoff: Payoff, times: &[f64], states: States) -> Fallible<Solved> {
        let checker = self.checker;
        let is_discrete = checker.closed.model().is_discrete();
        let mut uniform_rate = None;
        if checker.time_abstract && !is_discrete {
            let rate = checker.closed.uniform_rate();
            uniform_rate = Some(rate.map_err(|differing| checker.not_uniform(differing, self.measure))?);
        }
        let whole_steps: Vec<f64> = times.iter().map(|time| time.floor()).collect();
        let horizon = Horizon {
            fixed: payoff.fixed,
            terminal: payoff.terminal,
            rewards: payoff.rewards,
            forever: payoff.forever,
            direction: self.direction,
            uniform_rate,
            times: if is_discrete { &whole_steps } else { times },
            watched: (states == States::Initial).then_some(NodeId::FIRST),
            wants_schedule: self.focus.wants_schedule,
        };
        if is_discrete {
            let (values, schedule) = self.solver.counting(&checker.closed.chain, &horizon);
            return Ok(Solved { values, schedule });
        }
        let timed = self.solver.timed(checker.structure, horizon).map_err(|refusal| self.refused(refusal))?;
        Ok(Solved { values: timed.values, schedule: timed.schedule })
    }
}

//! A closed model as the chain that the solvers take. Its states are the first nodes, and helper nodes follow.
//!
//! In a closed model every action is urgent (Hermanns and Katoen, "The how and why of interactive Markov chains"). The
//! rules for a state, where `=>` gives the kind of its node:
//!
//! ```text
//! no action                  =>  Timed, by its delays
//! one action, a must         =>  Branch, by its outcomes
//! any other actions          =>  Choose, among a helper for each action, and one that waits if all are may-actions
//! ```
//!
//! An action that is certain and not counted needs no helper. Weights that are intervals are picked in a `Fill` node.
//! In discrete time an action is `Timed`, with an exit rate of 1. The cost is linear in the size of the model.

use std::sync::{Arc, Mutex};

use index_vec::IndexVec;
use itertools::Itertools;
use smallvec::SmallVec;

use super::needs::Watched;
use crate::base::collections::OrderedSet;
use crate::base::diagnostic::Fallible;
use crate::base::limits::{Limits, Meter};
use crate::explore::{Build, StateDescription, Table};
use crate::language::compose::{Atlas, Hop, Reduced, Way};
use crate::language::semantics::Engine;
use crate::model::{Action, Label, Marks, Model, Row, StateId, Steps, Weight};
use crate::numeric::{Chain, ChainBuilder, Kind, NodeId, Solver};

/// Exit rates that differ by less than this share count as one, so that rounding does not make a model non-uniform.
const UNIFORM_TOLERANCE: f64 = 1e-12;

pub(crate) struct Closed {
    /// With `after`, a state of the model has a copy here for each watched action that enters it.
    pub(crate) table: Table,
    pub(crate) chain: Chain,
    /// That action, for each state. Without `after` the list is empty.
    entered_by: IndexVec<StateId, Option<Label>>,
    /// The state that each is a copy of. Without `after` this list is empty too.
    copied_from: Arc<IndexVec<StateId, StateId>>,
    helpers: Vec<Helper>,
    atlas: Option<Arc<Atlas>>,
    /// The model is an excerpt: some state stands for all that are not explored.
    pub(super) has_unexplored: bool,
    /// The names of the methods that the chain has been solved by.
    methods: Mutex<OrderedSet<&'static str>>,
}

/// A stage within one step of a state.
#[derive(Clone, Copy)]
pub(super) struct Helper {
    pub(super) state: StateId,
    pub(super) role: Role,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    /// The action at this position has been chosen.
    Act(ActionPosition),
    /// The may-actions have been declined.
    Wait,
    /// A delay has expired, and its target is picked from the intervals.
    Land,
    /// In discrete time, the action at this position has taken its step, and its target is picked from the intervals.
    Arrive(ActionPosition),
}

/// A position among the actions of one state.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct ActionPosition(u32);

impl ActionPosition {
    pub(super) fn among(self, model: &Model, state: StateId) -> &Action {
        &model.actions(state)[self.0 as usize]
    }
}

impl Closed {
    pub(crate) fn new(table: &Table, build: &Build, watched: &Watched) -> Fallible<Closed> {
        let vocabulary = &build.vocabulary;
        let is_named =
            |patterns: &OrderedSet<_>, label| patterns.iter().any(|pattern| vocabulary.names(pattern, label));
        let (table, entered_by, copied_from) = if watched.after.is_empty() {
            (table.clone(), IndexVec::new(), Arc::default())
        } else {
            split(table, |label| is_named(&watched.after, label), build.limits)?
        };
        let model = &*table.model;
        let is_counted =
            |label| vocabulary.earnings(label) != Marks::NONE || is_named(&watched.counted, label);
        let (chain, helpers) = match Chain::of_delays(&table.model) {
            Some(chain) => (chain, Vec::new()),
            None => Closer::close(model, is_counted, build.limits)?,
        };
        Ok(Closed {
            has_unexplored: model.states().any(|state| model.marks(state) == Marks::UNEXPLORED),
            table,
            chain,
            entered_by,
            copied_from,
            helpers,
            atlas: None,
            methods: Mutex::default(),
        })
    }

    /// With the atlas of its build, traces and schedulers are shown as runs of the user's model.
    pub(crate) fn with_atlas(self, atlas: Option<Arc<Atlas>>) -> Closed {
        Closed { atlas, ..self }
    }

    pub(super) fn reduced<'r>(&'r self, engine: &'r Engine<'r>) -> Reduced<'r> {
        let copied_from = (!self.copied_from.is_empty()).then(|| self.copied_from.as_slice());
        Reduced { engine, table: &self.table, copied_from, atlas: self.atlas.as_deref() }
    }

    pub(crate) fn note_methods(&self, solver: &Solver) {
        self.methods.lock().expect("nothing panics with the lock").extend(solver.methods_used());
    }

    pub(crate) fn methods(&self) -> Vec<&'static str> {
        self.methods.lock().expect("nothing panics with the lock").iter().copied().collect()
    }

    pub(crate) fn model(&self) -> &Model {
        &self.table.model
    }

    pub(crate) fn states(&self) -> usize {
        self.model().len()
    }

    /// Whether minimum and maximum can differ.
    pub(crate) fn has_choices(&self) -> bool {
        self.chain.has_choices() || self.model().is_abstract()
    }

    /// A state of the model is the node of the same number.
    pub(crate) fn node_of(state: StateId) -> NodeId {
        NodeId::from_raw(state.raw())
    }

    /// The state that a node is. The node must not be a helper.
    pub(super) fn state_of(&self, node: NodeId) -> StateId {
        debug_assert!(node.index() < self.states());
        StateId::from_raw(node.raw())
    }

    pub(super) fn helper(&self, node: NodeId) -> Option<Helper> {
        let position = node.index().checked_sub(self.states())?;
        self.helpers.get(position).copied()
    }

    /// The state that a node belongs to.
    pub(crate) fn owner(&self, node: NodeId) -> StateId {
        self.helper(node).map_or_else(|| self.state_of(node), |helper| helper.state)
    }

    pub(crate) fn entered_by(&self, state: StateId) -> Option<Label> {
        self.entered_by.get(state).copied().flatten()
    }

    /// The action that is taken by passing through a node. Every counted action has such a node.
    pub(super) fn action_at(&self, node: NodeId) -> Option<Label> {
        let Some(helper) = self.helper(node) else {
            return match self.model().actions(self.state_of(node)) {
                [only] if !only.label.is_may() => Some(only.label),
                _ => None,
            };
        };
        match helper.role {
            Role::Act(position) => Some(position.among(self.model(), helper.state).label),
            Role::Wait | Role::Land | Role::Arrive(_) => None,
        }
    }

    /// How the state of `node` is left, if the chain goes on from there to `target`.
    pub(super) fn way(&self, node: NodeId, target: NodeId) -> Way {
        let position = |role: Role| match role {
            Role::Act(position) | Role::Arrive(position) => Some(position.0 as usize),
            Role::Wait | Role::Land => None,
        };
        if let Some(helper) = self.helper(node).or(self.helper(target)) {
            return position(helper.role).map_or(Way::Delay, Way::Action);
        }
        let actions = self.model().actions(self.state_of(node));
        if self.chain.kind(node) != Kind::Choose {
            return if actions.is_empty() { Way::Delay } else { Way::Action(0) };
        }
        // A counted action may lead to the same state, but does so through its helper.
        let has_helper = |own: usize| {
            self.chain
                .targets(node)
                .filter_map(|next| self.helper(next))
                .any(|helper| position(helper.role) == Some(own))
        };
        let is_taken =
            |own: &usize| actions[*own].certain() == Some(self.state_of(target)) && !has_helper(*own);
        Way::Action((0..actions.len()).find(is_taken).expect("each option is an action"))
    }

    /// The steps of the model along a path of the chain, which starts and ends in a state.
    pub(super) fn hops(&self, nodes: &[NodeId]) -> Vec<Hop> {
        let states = (0..nodes.len()).filter(|position| self.helper(nodes[*position]).is_none());
        let hop = |(first, last): (usize, usize)| Hop {
            from: self.state_of(nodes[first]),
            way: self.way(nodes[first], nodes[first + 1]),
            to: self.state_of(nodes[last]),
        };
        states.tuple_windows().map(hop).collect()
    }

    /// The exit rate that all states share, apart from absorbing ones; or two states whose rates differ.
    pub(super) fn uniform_rate(&self) -> Result<f64, [StateId; 2]> {
        let model = self.model();
        let can_leave = |state: &StateId| model.delays(*state).targets.iter().any(|target| target != state);
        let mut moving = model.states().filter(can_leave);
        let Some(first) = moving.next() else { return Ok(1.0) };
        let rate = model.delays(first).total();
        match moving.find(|state| (model.delays(*state).total() - rate).abs() > UNIFORM_TOLERANCE * rate) {
            Some(other) => Err([first, other]),
            None => Ok(rate),
        }
    }
}

/// Builds the chain. Each of its methods from `add_state` on adds exactly one node.
struct Closer<'c> {
    model: &'c Model,
    builder: ChainBuilder,
    helpers: Vec<Helper>,
    meter: Meter<'c>,
}

impl Closer<'_> {
    fn close(
        model: &Model,
        is_counted: impl Fn(Label) -> bool,
        limits: &Limits,
    ) -> Fallible<(Chain, Vec<Helper>)> {
        let mut closer =
            Closer { model, builder: ChainBuilder::default(), helpers: Vec::new(), meter: limits.meter() };
        for state in model.states() {
            closer.add_state(state, &is_counted)?;
        }
        // Adding the node of a helper may call for further helpers.
        while let Some(&helper) = closer.helpers.get(closer.builder.len() - model.len()) {
            closer.add_helper(helper)?;
        }
        Ok((closer.builder.finish(), closer.helpers))
    }

    /// The node that a new helper will get.
    fn new_helper(&mut self, state: StateId, role: Role) -> NodeId {
        self.helpers.push(Helper { state, role });
        NodeId::new(self.model.len() + self.helpers.len() - 1)
    }

    /// Asks for the memory of a node with so many entries.
    fn make_room(&mut self, entries: usize) -> Fallible<()> {
        self.meter.add((1 + entries) * Model::MOST_BYTES_PER_PART)
    }

    fn add_state(&mut self, state: StateId, is_counted: impl Fn(Label) -> bool) -> Fallible<()> {
        debug_assert_eq!(self.builder.len(), state.index());
        match self.model.actions(state) {
            [] => self.wait(state),
            [only] if !only.label.is_may() => self.act(state, ActionPosition(0)),
            actions => {
                self.make_room(actions.len())?;
                let takes_time = self.model.actions_take_time(state);
                let mut options = SmallVec::<[NodeId; 8]>::new();
                for (position, action) in (0..).zip(actions) {
                    options.push(match action.certain() {
                        Some(target) if !takes_time && !is_counted(action.label) => Closed::node_of(target),
                        _ => self.new_helper(state, Role::Act(ActionPosition(position))),
                    });
                }
                if actions.iter().all(|action| action.label.is_may()) {
                    options.push(self.new_helper(state, Role::Wait));
                }
                self.builder.choose(options);
                Ok(())
            }
        }
    }

    fn add_helper(&mut self, Helper { state, role }: Helper) -> Fallible<()> {
        let model = self.model;
        match role {
            Role::Act(position) => self.act(state, position),
            Role::Arrive(position) => self.branch(model.outcomes(position.among(model, state)), Weight::ONE),
            Role::Wait => self.wait(state),
            Role::Land => self.branch(model.delays(state), model.delays(state).sum()),
        }
    }

    fn wait(&mut self, state: StateId) -> Fallible<()> {
        let delays = self.model.delays(state);
        self.make_room(delays.targets.len())?;
        if delays.has_intervals() {
            let landing = self.new_helper(state, Role::Land);
            self.builder.push(Kind::Timed, [(landing, delays.sum())]);
        } else {
            self.builder.push_row(Kind::Timed, delays);
        }
        Ok(())
    }

    /// In discrete time an action takes one step. Over many, that is the same as a delay of rate 1.
    fn act(&mut self, state: StateId, position: ActionPosition) -> Fallible<()> {
        let model = self.model;
        let outcomes = model.outcomes(position.among(model, state));
        if !model.actions_take_time(state) {
            return self.branch(outcomes, Weight::ONE);
        }
        self.make_room(outcomes.targets.len())?;
        if outcomes.has_intervals() {
            let arrival = self.new_helper(state, Role::Arrive(position));
            self.builder.push(Kind::Timed, [(arrival, Weight::ONE)]);
        } else {
            self.builder.push_row(Kind::Timed, outcomes);
        }
        Ok(())
    }

    /// `total` is 1, except for delays, which come here only if they have intervals.
    fn branch(&mut self, row: Row, total: Weight) -> Fallible<()> {
        self.make_room(row.targets.len())?;
        if row.has_intervals() {
            self.builder.fill(entries_of(row), row.slack, total);
        } else {
            self.builder.push_row(Kind::Branch, row);
        }
        Ok(())
    }
}

/// A row of the model as a row of the chain.
fn entries_of(row: Row) -> impl Iterator<Item = (NodeId, Weight)> {
    row.entries().map(|(state, weight)| (Closed::node_of(state), weight))
}

/// A model whose states also know the watched action that they were entered by. For each state there follow that
/// action, and the state that it is a copy of.
type Split = (Table, IndexVec<StateId, Option<Label>>, Arc<IndexVec<StateId, StateId>>);

fn split(table: &Table, is_watched: impl Fn(Label) -> bool, limits: &Limits) -> Fallible<Split> {
    let original = &*table.model;
    let mut copies: OrderedSet<(StateId, Option<Label>)> = [(StateId::INITIAL, None)].into_iter().collect();
    let mut model = original.empty_like();
    let mut steps = Steps::default();
    let mut meter = limits.meter();
    while let Some(&(state, _)) = copies.get_index(model.len()) {
        let most_new_copies = original.successors(state).count();
        meter.add((1 + most_new_copies) * Model::MOST_BYTES_PER_PART)?;
        if copies.len() + most_new_copies > copies.capacity() {
            // The set is about to fill a table with over twice as many slots as it has entries.
            limits.reserve_for::<[usize; 3]>(copies.len())?;
            copies.reserve(most_new_copies);
        }
        let mut copy_of = |target, entered_by| StateId::new(copies.insert_full((target, entered_by)).0);
        for action in original.actions(state) {
            let entered_by = is_watched(action.label).then_some(action.label.as_must());
            let outcomes = original.outcomes(action).entries();
            steps.act(action.label, outcomes.map(|(target, odds)| (copy_of(target, entered_by), odds)));
        }
        original.copy_delays(state, &mut steps, |target| copy_of(target, None));
        model.push(original.marks(state), &mut steps);
    }
    limits.reserve_for::<(StateId, Option<Label>)>(copies.len())?;
    let (originals, entered_by): (Vec<StateId>, Vec<_>) = copies.into_iter().unzip();
    let originals: Arc<IndexVec<StateId, StateId>> = Arc::new(IndexVec::from_vec(originals));
    let copied_from = originals.clone();
    let describe = table.origin.clone();
    let origin = move |state: StateId, found: &mut StateDescription| describe(originals[state], found);
    Ok((
        Table { model: Arc::new(model), origin: Arc::new(origin) },
        IndexVec::from_vec(entered_by),
        copied_from,
    ))
}

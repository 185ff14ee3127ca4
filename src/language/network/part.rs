//! One component of a network: its local states and their steps.

use std::sync::Arc;

use index_vec::IndexVec;

use super::Projection;
use super::digest::Digest;
use super::indices::{Port, RoutesId, RowId};
use super::terms::LocalTerms;
use super::wiring::{Manner, Wiring};
use crate::base::collections::{Map, index};
use crate::base::diagnostic::{Diagnostic, Fallible, counted};
use crate::base::limits::MOST_TRANSITIONS;
use crate::explore::{Origin, Table, Work};
use crate::language::semantics::{Engine, Expansion, TermId};
use crate::model::{Label, Marks, Model, StateId, Steps, UrgentActions};
use crate::reduce::footprint::model_bytes;

/// A component whose rows have so many actions in the mean is asked for all of them. It affects only speed.
const HUB_ACTIONS: usize = 8;

/// Only so many rows get a digest, since more would not stay in the cache. It affects only speed.
const MOST_DIGESTS: usize = 512;

/// An explicit model with more states is taken as it is, without a term for each state. It affects only speed.
const LARGE_TABLE: usize = 1000;

/// Looking ahead in one part takes at most this work, since a state with many processes in it can take very long.
const MOST_WORK_AHEAD: Work = 50_000_000;
/// What it takes to store a local state or a step, and to find its routes.
const WORK_TO_STORE: Work = 60;

const NO_ROW: RowId = RowId::from_raw_unchecked(u32::MAX);

pub(super) struct Part {
    /// The targets of the model are local states. A lazy part has a row only for those that were reached, in that
    /// order.
    pub(super) model: Arc<Model>,
    /// For each action of the model, its routes in the wiring.
    pub(super) routes: Vec<RoutesId>,
    /// The digests of the first rows.
    digests: IndexVec<RowId, Option<Digest>>,
    pub(super) source: LocalStates,
}

pub(super) enum LocalStates {
    /// The local states are those of a finished model, and each is its own row.
    Explicit(Origin),
    /// Each local state is a term. Its row is [`NO_ROW`] until its steps have been worked out.
    /// Without an interpreter, the rules give the steps.
    Lazy { terms: LocalTerms, rows: Vec<RowId>, interpreter: Option<Box<dyn Interpreter>> },
    /// Each local state is the number of a term, counted from this one. No rows are kept: see `alone.rs`.
    Alone(TermId),
}

/// Gives the steps of a component whose local states are worked out as they are reached, under labels of its own.
pub(crate) trait Interpreter: Send + Sync {
    fn expand(&mut self, engine: &mut Engine, term: TermId) -> Fallible<Expansion>;

    /// Puts its labels on steps that the rules have given. Says whether that makes them its own steps.
    fn relabel(&mut self, _: &mut Engine, _: &mut Steps<StateId>) -> bool {
        false
    }

    /// Describes the local states, which are these terms.
    fn into_origin(self: Box<Self>, terms: Vec<TermId>) -> Origin;
}

/// Describes local states by their terms. `position` is that of the component in the user's composition.
pub(crate) fn origin_of_terms(position: u32, terms: Arc<[TermId]>) -> Origin {
    Arc::new(move |local, found| found.keys.push((position, terms[local.index()].key())))
}

impl Part {
    pub(super) fn explicit(table: Table) -> Part {
        Part {
            model: table.model,
            routes: Vec::new(),
            digests: IndexVec::new(),
            source: LocalStates::Explicit(table.origin),
        }
    }

    pub(super) fn of_term(engine: &mut Engine, projection: &mut Projection, term: TermId) -> Fallible<Part> {
        // Only the rules make `exit` lead to `stop`.
        let never_exits =
            |model: &Model| model.all_actions().iter().all(|action| action.label.as_must() != Label::EXIT);
        if let Some(table) = engine.table_of(term)
            && table.model.len() > LARGE_TABLE
            && never_exits(&table.model)
        {
            let Table { model, origin } = table.clone();
            engine.build.limits.reserve(model_bytes(model.size()) as u64)?;
            let marks = model.states().map(|state| projection.apply(engine, model.marks(state))).collect();
            return Ok(Part::explicit(Table { model: Arc::new(model.with_marks(marks)), origin }));
        }
        Ok(Part::lazy(term, None))
    }

    pub(super) fn lazy(start: TermId, interpreter: Option<Box<dyn Interpreter>>) -> Part {
        let source =
            LocalStates::Lazy { terms: LocalTerms::starting_with(start), rows: vec![NO_ROW], interpreter };
        Part { model: Arc::default(), routes: Vec::new(), digests: IndexVec::new(), source }
    }

    pub(super) fn alone(start: TermId) -> Part {
        Part { source: LocalStates::Alone(start), ..Part::lazy(start, None) }
    }

    /// The term that a local state is, unless the part is explicit.
    pub(super) fn term(&self, local: u32) -> TermId {
        match &self.source {
            LocalStates::Lazy { terms, .. } => terms.all()[local as usize],
            LocalStates::Alone(start) => start.with_number(local),
            LocalStates::Explicit(_) => unreachable!("an explicit part has no terms"),
        }
    }

    /// The local state of a lazy part that is this term.
    pub(super) fn local_state(&mut self, term: TermId) -> u32 {
        let LocalStates::Lazy { terms, rows, .. } = &mut self.source else {
            unreachable!("only a lazy part has terms")
        };
        let local = terms.local_state(term);
        rows.resize(terms.all().len(), NO_ROW);
        local
    }

    /// Describes the local states that are known, as the rules see them.
    pub(super) fn origin(&self, position: u32) -> Origin {
        match &self.source {
            LocalStates::Explicit(origin) => origin.clone(),
            LocalStates::Lazy { terms, .. } => origin_of_terms(position, terms.all().into()),
            &LocalStates::Alone(start) => Arc::new(move |local, found| {
                found.keys.push((position, start.with_number(local.raw()).key()))
            }),
        }
    }

    /// The same, but as its interpreter sees them.
    pub(super) fn into_origin(self, position: u32) -> Origin {
        match self.source {
            LocalStates::Lazy { terms, interpreter: Some(interpreter), .. } => {
                interpreter.into_origin(terms.all().to_vec())
            }
            _ => self.origin(position),
        }
    }

    /// The part as a model of its own, in which the local states that have no row are unexplored.
    pub(super) fn into_table(self, position: u32) -> Table {
        let mut model = self.model.empty_like();
        let mut steps = Steps::default();
        for local in 0..index(self.known()) {
            let mut marks = Marks::UNEXPLORED;
            if let Some(row) = self.row(local) {
                self.model.copy_actions(row.in_model(), &mut steps, |target| target);
                self.model.copy_delays(row.in_model(), &mut steps, |target| target);
                marks = self.model.marks(row.in_model());
            }
            model.push(marks, &mut steps);
        }
        Table { model: Arc::new(model), origin: self.into_origin(position) }
    }

    /// The number of local states that are known to exist.
    pub(super) fn known(&self) -> usize {
        match &self.source {
            LocalStates::Explicit(_) => self.model.len(),
            LocalStates::Lazy { terms, .. } => terms.all().len(),
            LocalStates::Alone(_) => 1,
        }
    }

    /// Whether every local state has its row.
    pub(super) fn is_finished(&self) -> bool {
        self.known() == self.model.len()
    }

    /// The largest local state. A part that is not fully known gets room for any number of states.
    pub(super) fn largest(&self) -> u32 {
        if self.is_finished() { index(self.known() - 1) } else { u32::MAX }
    }

    #[inline]
    pub(super) fn row(&self, local: u32) -> Option<RowId> {
        match &self.source {
            LocalStates::Explicit(_) => Some(RowId::from_raw(local)),
            LocalStates::Lazy { rows, .. } => match rows[local as usize] {
                NO_ROW => None,
                row => Some(row),
            },
            LocalStates::Alone(_) => None,
        }
    }

    #[inline]
    pub(super) fn digest(&self, row: RowId) -> Option<&Digest> {
        self.digests.get(row)?.as_ref()
    }

    /// The positions among all actions of those in `row` that have the visible `label`, as a must or as a may.
    #[inline]
    pub(super) fn actions_with(&self, row: RowId, label: Label) -> impl Iterator<Item = u32> {
        // A row is sorted by its visible labels, and any hidden one is greater than those.
        let actions = self.model.actions(row.in_model());
        let first = actions.partition_point(|action| action.label.as_must() < label);
        let alike = actions[first..].iter().take_while(move |action| action.label.as_must() == label);
        ((self.model.action_range(row.in_model()).start + first) as u32..)
            .zip(alike)
            .map(|(position, _)| position)
    }

    /// Works out local states in the order in which they were found, until the model has the size `allowed`.
    pub(super) fn look_ahead(
        &mut self,
        engine: &mut Engine,
        projection: &mut Projection,
        allowed: usize,
    ) -> Fallible<()> {
        let deadline = engine.build.log.work + MOST_WORK_AHEAD;
        while self.model.len() < self.known()
            && self.model.size() < allowed
            && engine.build.log.work < deadline
        {
            let row = self.work_out(engine, projection, index(self.model.len()))?;
            // A fault can be slow to find, and the environment may keep the part away from it.
            let marks = self.model.marks(row.in_model());
            if marks.is_poison() && engine.build.failure(marks).is_limit() {
                break;
            }
        }
        Ok(())
    }

    /// Adds the row of `local`.
    pub(super) fn work_out(
        &mut self,
        engine: &mut Engine,
        projection: &mut Projection,
        local: u32,
    ) -> Fallible<RowId> {
        let LocalStates::Lazy { terms, rows, interpreter } = &mut self.source else {
            return Ok(RowId::from_raw(local));
        };
        let term = terms.all()[local as usize];
        if self.model.size() > MOST_TRANSITIONS {
            let most = counted(MOST_TRANSITIONS, "transition");
            return Err(Diagnostic::limit(format!("one process has more than {most}")));
        }
        let model = Arc::make_mut(&mut self.model);
        let mut steps = Steps::default();
        let expansion = match interpreter {
            Some(interpreter) => interpreter.expand(engine, term),
            None => engine.expand(term),
        };
        let marks = match expansion {
            Err(error) => engine.build.poison(error),
            Ok(mut found) => {
                // Only hidden actions pre-empt delays here, since a visible one may have to wait for a partner.
                found.steps.preempt(UrgentActions::Hidden);
                let mut number = |next| {
                    if next == TermId::STAY {
                        StateId::from_raw(local)
                    } else {
                        StateId::from_raw(terms.local_state(next))
                    }
                };
                for &(label, target) in &found.steps.actions {
                    steps.act(label, found.steps.outcomes(target).map(|(next, odds)| (number(next), odds)));
                }
                steps.delays.extend(found.steps.delays.iter().map(|(next, rate)| (number(*next), *rate)));
                steps.slack = found.steps.slack;
                model.is_abstraction = model.is_abstraction || engine.has_abstraction(term);
                projection.apply(engine, found.marks)
            }
        };
        rows.resize(terms.all().len(), NO_ROW);
        rows[local as usize] = RowId::new(model.len());
        engine.build.log.work += WORK_TO_STORE * (1 + steps.size()) as Work;
        model.push(marks, &mut steps);
        Ok(rows[local as usize])
    }

    /// Finds the routes of the actions that have none yet.
    pub(super) fn connect(&mut self, engine: &mut Engine, wiring: &mut Wiring, port: Port) -> Fallible<()> {
        let added = &self.model.all_actions()[self.routes.len()..];
        engine.build.limits.reserve_for::<RoutesId>(added.len())?;
        let rows = self.model.len();
        let is_hub = self.model.all_actions().len() >= HUB_ACTIONS * rows;
        let mut offers: Map<Label, usize> = Map::default();
        if self.routes.is_empty() && self.is_finished() && rows <= MOST_DIGESTS {
            added.iter().for_each(|action| *offers.entry(action.label.as_must()).or_default() += 1);
        }
        for action in added {
            let label = action.label.as_must();
            let is_usual = offers.get(&label).is_some_and(|count| 2 * count > rows);
            let manner = if is_hub || is_usual { Manner::IsAsked } else { Manner::Offers };
            self.routes.push(wiring.routes_of(engine, port, label, manner));
        }
        wiring.has_branches |= self.model.has_distributions();
        let rows = (self.digests.len()..self.model.len().min(MOST_DIGESTS)).map(RowId::new);
        self.digests.extend(rows.map(|row| Digest::of(&self.model, row, &self.routes, wiring, port)));
        Ok(())
    }
}

//! A finished exploration, whose states can still be shown in the user's terms.

use std::sync::Arc;

use index_vec::IndexSlice;

use super::build::Context;
use super::description::{StateDescription, Table};
use super::states::PackedStates;
use super::trace;
use crate::base::diagnostic::{Diagnostic, counted};
use crate::model::{Label, Marks, Model, StateId};

type Describe = Box<dyn Fn(&[u64], &mut StateDescription) + Send + Sync>;

pub(crate) struct Explored {
    pub(crate) model: Arc<Model>,
    /// If these are absent, each state is one word: its number.
    states: Option<PackedStates>,
    describe: Describe,
}

impl Explored {
    pub(crate) fn new(
        model: Arc<Model>,
        states: Option<PackedStates>,
        describe: impl Fn(&[u64], &mut StateDescription) + Send + Sync + 'static,
    ) -> Explored {
        Explored { model, states, describe: Box::new(describe) }
    }

    /// The model of a table, which may then be replaced while the table stays as it is.
    pub(crate) fn of_table(Table { model, origin }: Table) -> Explored {
        Explored::new(model, None, move |state, found| origin(StateId::from_raw(state[0] as u32), found))
    }

    /// Replaces the model by one whose states stand for `representatives`.
    pub(crate) fn replace(&mut self, model: Model, representatives: &IndexSlice<StateId, [StateId]>) {
        let mut states = PackedStates::new(self.states.as_ref().map_or(1, PackedStates::width));
        for &state in representatives {
            match &self.states {
                Some(old) => states.push(old.get(state.raw())),
                None => states.push(&[u64::from(state.raw())]),
            };
        }
        self.model = Arc::new(model);
        self.states = Some(states);
    }

    pub(crate) fn relabel(&mut self, relabel: impl FnMut(Label) -> Label) {
        if let Some(model) = self.model.relabelled(relabel) {
            self.model = Arc::new(model);
        }
    }

    pub(crate) fn into_table(self) -> Table {
        let Explored { model, states, describe } = self;
        let origin = move |state: StateId, found: &mut StateDescription| match &states {
            Some(states) => describe(states.get(state.raw()), found),
            None => describe(&[u64::from(state.raw())], found),
        };
        Table { model, origin: Arc::new(origin) }
    }

    /// The fault of the first state with this poison, and a shortest trace to it.
    pub(crate) fn fault<'b>(self, context: &impl Context<'b>, poison: Marks) -> Diagnostic {
        let build = context.build();
        let Table { model, origin } = self.into_table();
        let poisoned = model.states().find(|state| model.marks(*state) == poison).unwrap_or(StateId::INITIAL);
        let path = trace::shortest(&model, poisoned);
        let fault = build.failure(poison);
        if path.len() == 1 {
            return fault;
        }
        let title = format!("a shortest trace to it has {}", counted(path.len() - 1, "step"));
        let describe = |state| context.describe_state(&origin, state);
        fault.with_trace(title, trace::lines(&model, &build.vocabulary, &path, describe))
    }
}

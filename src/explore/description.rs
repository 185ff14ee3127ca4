//! How the states of a model are shown in the user's terms.

use std::sync::Arc;

use crate::model::{Model, StateId};

/// The state of one component, by a number that only the source of the states can put into words.
#[derive(Clone, Copy, Debug)]
pub(crate) struct StateKey(pub(crate) u32);

/// What the components of a state are.
#[derive(Default)]
pub(crate) struct StateDescription {
    /// The components that are still to be put into words, each with its position in the user's composition.
    pub(crate) keys: Vec<(u32, StateKey)>,
    /// The components that come from files.
    pub(crate) texts: Vec<String>,
}

/// Adds the components of a state to its description.
pub(crate) type Origin = Arc<dyn Fn(StateId, &mut StateDescription) + Send + Sync>;

/// Puts a packed state of a file into words.
pub(crate) type Describer = Box<dyn Fn(&[u64]) -> String + Send + Sync>;

/// An explicit model whose states can be shown in the user's terms.
#[derive(Clone)]
pub(crate) struct Table {
    pub(crate) model: Arc<Model>,
    pub(crate) origin: Origin,
}

impl StateDescription {
    pub(crate) fn of(origin: &Origin, state: StateId) -> StateDescription {
        let mut description = StateDescription::default();
        origin(state, &mut description);
        description
    }
}

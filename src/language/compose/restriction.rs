//! Builds an unfinished leaf just as far as its neighbours let it go.
//!
//! This is the semi-composition of Krimm and Mounier, "Compositional state space generation from Lotos programs", after
//! Graf and Steffen, "Compositional minimization of finite state systems". The interface of a neighbour is the
//! deterministic automaton of the orders in which it can offer the actions that it shares with the leaf.
//!
//! Invariant: a local state that the interfaces rule out is not dropped, but left unexplored. The whole system would
//! notice if it came there, so no answer rests on the interfaces.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::assembly::Assembly;
use super::component::Component;
use super::naming::local_label;
use super::product::{self, Failure};
use super::runs::atlas::Chart;
use super::vectors::ComponentId;
use super::{ALONE, Composer};
use crate::base::collections::{Map, OrderedMap, OrderedSet, Set};
use crate::base::diagnostic::Fallible;
use crate::explore::{Stage, Table, Work};
use crate::language::network::{Crown, Exploration, Network, Operand, Port, Substitution};
use crate::model::{Label, Marks, Model, StateId, Steps, Target};

/// What it takes to follow one transition in the subset construction. It affects only speed.
const WORK_PER_TRANSITION: Work = 60;
/// What follows the name of a leaf in that of its stage.
const RESTRICTED: &str = ", as far as its neighbours let it go";

/// The unfinished leaves that are joined to `start`, directly or through others of their kind.
pub(super) fn unfinished_around(assembly: &Assembly, start: ComponentId) -> Vec<ComponentId> {
    let mut found: OrderedSet<ComponentId> = [start].into_iter().collect();
    let mut position = 0;
    while let Some(&id) = found.get_index(position) {
        found.extend(assembly.neighbours(id).into_iter().filter(|other| assembly[*other].is_unfinished()));
        position += 1;
    }
    found.into_iter().collect()
}

/// Replaces each of the unfinished `leaves` by the part of it that can be reached.
pub(super) fn restrict(
    composer: &mut Composer,
    assembly: &mut Assembly,
    leaves: &[ComponentId],
    allowed: Work,
) -> Fallible<Result<Vec<ComponentId>, Failure>> {
    let mut group: OrderedSet<ComponentId> = leaves.iter().copied().collect();
    let mut operands = assembly.operands(leaves);
    let mut left = allowed;
    for neighbour in leaves.iter().flat_map(|leaf| assembly.neighbours(*leaf)).collect::<OrderedSet<_>>() {
        let work_before = left;
        // A neighbour that is left out only restricts less.
        if let Some(model) = interface(assembly, neighbour, &group, leaves.len(), &mut left) {
            group.insert(neighbour);
            operands.push(Operand::Built(Table { model: Arc::new(model), origin: Arc::new(|_, _| {}) }));
        }
        composer.engine.build.log.work += work_before - left;
    }
    let mut vectors = OrderedSet::default();
    for rule in assembly.rules_of_any(leaves) {
        let inside = |(id, label): &(ComponentId, Label)| Some((Port::new(group.get_index_of(id)?), *label));
        vectors.insert(rule.vector.iter().filter_map(inside).collect::<Vec<_>>());
    }
    // Every result is visible, since an interface may offer what its component does not, and must pre-empt nothing.
    let vectors = vectors.into_iter().map(|vector| (vector, vec![local_label(0)])).collect();
    let marks = composer.request.marks.clone();
    let network = Network::of_vectors(
        composer.engine,
        operands,
        &vectors,
        Crown::default(),
        marks,
        Substitution::None,
    )?;
    let mut exploration = Exploration::new(network, ALONE);
    let name = format!("{}{RESTRICTED}", composer.engine.build.log.title(assembly[leaves[0]].stage));
    if let Err(failure) =
        product::run(composer, &mut exploration, &Stage { name, ..Stage::default() }, allowed)?
    {
        return Ok(Err(failure));
    }
    let seconds = exploration.seconds / leaves.len() as f64;
    let mut restricted = Vec::new();
    let terms_at = |port| composer.request.keeps_atlas().then(|| exploration.terms_at(Port::new(port)))?;
    let terms: Vec<_> = (0..leaves.len()).map(terms_at).collect();
    let parts = exploration.into_parts(leaves.len());
    for ((&leaf, Table { model, origin }), terms) in leaves.iter().zip(parts).zip(terms) {
        let old = &assembly[leaf];
        let mut stage = composer.engine.build.log.stages[old.stage].clone();
        stage.name.push_str(RESTRICTED);
        composer.engine.build.log.superseded.insert(old.stage);
        let stage = composer.log(Stage { built: (model.len(), model.transitions()), seconds, ..stage });
        composer.chart(stage, || Chart::Restricted(old.stage, terms.unwrap_or_default()));
        let (model, likeness) = composer.workshop.catalogue.enter(model);
        let built = Component::built(Table { model, origin }, likeness, stage, old.leaves);
        let component = Component { source: old.source.clone(), ..built };
        let interface = assembly.rests_of(leaf, |other| other == leaf);
        restricted.push(assembly.replace(&[leaf], component, interface));
    }
    Ok(Ok(restricted))
}

/// The interface that `id` shows to the first `leaves` of `group`. `None` if it is not built, or takes more than the
/// work that is `left`.
fn interface(
    assembly: &Assembly,
    id: ComponentId,
    group: &OrderedSet<ComponentId>,
    leaves: usize,
    left: &mut Work,
) -> Option<Model> {
    let model = assembly[id].model()?;
    let mut observed: Set<Label> = Set::default();
    let mut unobserved: Set<Label> = Set::default();
    for (_, rule) in assembly.rules_of(id) {
        let has_leaf =
            rule.vector.iter().any(|(other, _)| group.get_index_of(other).is_some_and(|port| port < leaves));
        let labels = if has_leaf { &mut observed } else { &mut unobserved };
        labels.insert(rule.label_of(id));
    }
    let mut closed = |mut states: BTreeSet<StateId>| {
        let mut pending: Vec<StateId> = states.iter().copied().collect();
        while let Some(state) = pending.pop() {
            *left = left.checked_sub(WORK_PER_TRANSITION * (1 + model.successors(state).count()) as Work)?;
            let actions = model.actions(state).iter();
            let unseen = actions
                .filter(|action| action.label.is_hidden() || unobserved.contains(&action.label.as_must()));
            let targets =
                unseen.flat_map(|action| model.outcomes(action).targets).chain(model.delays(state).targets);
            pending.extend(targets.filter(|target| states.insert(**target)));
        }
        Some(states)
    };
    let mut subsets: OrderedSet<BTreeSet<StateId>> =
        [closed([StateId::INITIAL].into())?].into_iter().collect();
    let mut numbers: Map<BTreeSet<StateId>, StateId> = Map::default();
    let mut automaton = Model::default();
    let mut steps = Steps::default();
    while let Some(subset) = subsets.get_index(automaton.len()) {
        let mut moves: OrderedMap<Label, BTreeSet<StateId>> = OrderedMap::default();
        for action in subset.iter().flat_map(|state| model.actions(*state)) {
            if observed.contains(&action.label.as_must()) {
                moves.entry(action.label.as_must()).or_default().extend(model.outcomes(action).targets);
            }
        }
        for (label, targets) in moves {
            if !numbers.contains_key(&targets) {
                let (number, _) = subsets.insert_full(closed(targets.clone())?);
                numbers.insert(targets.clone(), StateId::new(number));
            }
            steps.actions.push((label, Target::One(numbers[&targets])));
        }
        automaton.push(Marks::NONE, &mut steps);
    }
    Some(automaton)
}

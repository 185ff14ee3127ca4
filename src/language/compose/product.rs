//! Replaces a group of components by their minimised product.
//!
//! The actions that no other component takes part in are hidden first (Crouzen and Lang, "Smart reduction").
//! Afterwards the labels that the product itself treats alike become one, as when an exchange takes `call(i)` for any
//! `i`. That is what lets the components which call it be seen to be alike.

use std::hash::BuildHasher;
use std::sync::Arc;

use rustc_hash::FxBuildHasher;

use super::assembly::{Assembly, Cut};
use super::catalogue::{Likeness, Product};
use super::component::{Body, Component};
use super::naming::Source;
use super::request::Request;
use super::runs::atlas::{Chart, ProductChart};
use super::vectors::{ComponentId, VectorRule};
use super::{ALONE, Composer, numbering};
use crate::base::collections::{Map, OrderedMap, index};
use crate::base::diagnostic::Fallible;
use crate::explore::{Halt, Origin, Reason, Stage, StateDescription, StateKey, Table, Work};
use crate::language::network::{Crown, DueStates, Exploration, Network, Operand, Substitution};
use crate::model::{Label, Model, Row, StateId};

/// What it takes to handle one vector of a group. It affects only speed.
const WORK_PER_VECTOR: Work = 700;

/// Why a product was not built.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Failure {
    /// It did not fit in the budget.
    TooLarge,
    /// No budget would help.
    Hopeless,
}

/// A product that has not replaced its operands yet.
pub(super) struct Candidate {
    group: Vec<ComponentId>,
    cut: Cut,
    pub(super) product: Product,
    /// It was taken from the catalogue.
    pub(super) is_shared: bool,
}

/// Builds the product of `group`, unless exploring it takes more than the work `allowed`.
pub(super) fn of_group(
    composer: &mut Composer,
    assembly: &Assembly,
    group: &[ComponentId],
    allowed: Work,
) -> Fallible<Result<Candidate, Failure>> {
    let mut group = group.to_vec();
    group.sort_by_key(|member| (assembly[*member].likeness(), assembly[*member].leaves));
    let cut = match group[..] {
        // A partner of numbered components must stay the user's term, so that `remembering.rs` can work it out again.
        [only] if assembly.has_clocks() && numbering::is_hub(composer.engine, assembly, only) => {
            assembly.cut_without_clocks(&group)
        }
        _ => assembly.cut(&group),
    };
    composer.engine.build.log.work += WORK_PER_VECTOR * (1 + cut.vectors.len()) as Work;
    let substitution =
        if cut.treatment.is_preferred { Substitution::None } else { composer.substitution(ALONE) };
    let stage = Stage { operands: assembly.stages(&group), ..Stage::default() };
    let Some(likenesses) =
        group.iter().map(|member| assembly[*member].likeness()).collect::<Option<Vec<Likeness>>>()
    else {
        let product = explore(composer, assembly.operands(&group), &cut, substitution, stage, allowed)?;
        return Ok(product.map(|product| Candidate::new(group, cut, product)));
    };
    let table = |member: &ComponentId| match &assembly[*member].body {
        Body::Built(table, _) => table,
        Body::Unfinished(_) | Body::Counted(_) => unreachable!("only a built component has a likeness"),
    };
    let recipe = (likenesses, cut.vectors.clone(), cut.treatment.clone());
    let known = composer.workshop.catalogue.product(&recipe).cloned();
    let is_shared = known.is_some();
    let mut product = match known {
        Some(product) => Product { stage: Stage { seconds: 0.0, ..product.stage }, ..product },
        None if composer.workshop.catalogue.is_known_to_exceed(&recipe, allowed) => {
            return Ok(Err(Failure::TooLarge));
        }
        None => {
            let operands =
                group.iter().map(table).enumerate().map(|(port, table)| nameless(port, table)).collect();
            match explore(composer, operands, &cut, substitution, stage, allowed)? {
                Ok(product) => {
                    composer.workshop.catalogue.remember(recipe, &product);
                    product
                }
                Err(Failure::TooLarge) => {
                    composer.workshop.catalogue.remember_failure(recipe, allowed);
                    return Ok(Err(Failure::TooLarge));
                }
                Err(Failure::Hopeless) => return Ok(Err(Failure::Hopeless)),
            }
        }
    };
    product.origin =
        in_terms_of(product.origin, group.iter().map(|member| table(member).origin.clone()).collect());
    Ok(Ok(Candidate { group, cut, product, is_shared }))
}

/// An operand whose states are described by their numbers, so that the product can be shared.
fn nameless(port: usize, table: &Table) -> Operand {
    let origin = move |local: StateId, found: &mut StateDescription| {
        found.keys.push((index(port), StateKey(local.raw())))
    };
    Operand::Built(Table { model: table.model.clone(), origin: Arc::new(origin) })
}

/// Puts the descriptions of `operands` in the place of the numbers that `nameless` gives.
fn in_terms_of(nameless: Origin, operands: Vec<Origin>) -> Origin {
    Arc::new(move |state, found| {
        for (port, StateKey(local)) in StateDescription::of(&nameless, state).keys {
            operands[port as usize](StateId::from_raw(local), found);
        }
    })
}

/// `stage` has the name and the operands of the product.
pub(super) fn explore(
    composer: &mut Composer,
    operands: Vec<Operand>,
    cut: &Cut,
    substitution: Substitution,
    stage: Stage,
    allowed: Work,
) -> Fallible<Result<Product, Failure>> {
    let marks = composer.request.marks.clone();
    let symmetry =
        if let Substitution::Symmetry(symmetry) = &substitution { Some(symmetry.clone()) } else { None };
    let due_states = if composer.fuses() { DueStates::Skipped } else { DueStates::Kept };
    let crown = Crown::of_clocks(&cut.treatment.clocks, due_states);
    let network = Network::of_vectors(composer.engine, operands, &cut.vectors, crown, marks, substitution)?;
    let mut exploration = Exploration::new(network, ALONE);
    if let Err(failure) = run(composer, &mut exploration, &stage, allowed)? {
        return Ok(Err(failure));
    }
    let mut stage = exploration.so_far(stage);
    let lookup = composer.lookup(&exploration)?;
    let mut explored = exploration.finish();
    let mut how = composer.request.on_the_way(&explored.model);
    if cut.treatment.is_preferred {
        how = how.map(Request::cautious);
    }
    let class_of = composer.minimise(&mut explored, how, &mut stage)?;
    let chart = lookup.map(|lookup| Arc::new(ProductChart { lookup, class_of, symmetry }));
    let merged = equal_labels(&explored.model);
    if !merged.is_empty() {
        composer.engine.build.limits.reserve(explored.model.bytes())?;
        explored.relabel(|label| {
            merged.get(&label.as_must()).map_or(label, |first| first.may_if(label.is_may()))
        });
    }
    let Table { model, origin } = explored.into_table();
    let (model, likeness) = composer.workshop.catalogue.enter(model);
    Ok(Ok(Product { model, likeness, origin, merged: Arc::new(merged), stage, chart }))
}

/// Explores a part of the system to its end, if the work `allowed` and `--max-states` let it. If they do not, the log
/// gets it as an attempt at `stage`.
pub(super) fn run(
    composer: &mut Composer,
    exploration: &mut Exploration,
    stage: &Stage,
    allowed: Work,
) -> Fallible<Result<(), Failure>> {
    let halt = exploration.run_for(composer.engine, allowed);
    if halt != Ok(Halt::Finished) {
        let reason = if halt.is_ok() { Reason::TooLarge } else { Reason::Limit };
        composer.abandon(exploration.so_far(stage.clone()), reason);
    }
    Ok(match halt? {
        Halt::Finished => Ok(()),
        Halt::Paused if exploration.work >= allowed => Err(Failure::TooLarge),
        Halt::Paused | Halt::Poisoned(_) => Err(Failure::Hopeless),
    })
}

/// For each visible label that has just the transitions of a smaller one, the smallest such.
fn equal_labels(model: &Model) -> Map<Label, Label> {
    let visible = |state: StateId| {
        let actions = model.actions(state).iter().filter(|action| !action.label.is_hidden());
        actions.map(move |action| {
            (action.label.as_must(), (state, action.label.is_may(), model.outcomes(action)))
        })
    };
    let mut hashes: OrderedMap<Label, u64> = OrderedMap::default();
    for (label, (state, _, outcomes)) in model.states().flat_map(visible) {
        let hash = hashes.entry(label).or_default();
        *hash = FxBuildHasher.hash_one((*hash, state, outcomes.targets));
    }
    hashes.sort_keys();
    let mut first_with_hash: Map<u64, Label> = Map::default();
    let mut merged: Map<Label, Label> = Map::default();
    for (label, hash) in hashes {
        let first = *first_with_hash.entry(hash).or_insert(label);
        if first != label {
            merged.insert(label, first);
        }
    }
    // Equal hashes prove nothing, so the transitions are compared.
    let mut columns: Map<Label, Vec<(StateId, bool, Row)>> =
        merged.iter().flat_map(|(label, first)| [(*label, Vec::new()), (*first, Vec::new())]).collect();
    if !merged.is_empty() {
        for (label, transition) in model.states().flat_map(visible) {
            if let Some(column) = columns.get_mut(&label) {
                column.push(transition);
            }
        }
    }
    merged.retain(|label, first| columns[label] == columns[&*first]);
    merged
}

impl Candidate {
    pub(super) fn new(group: Vec<ComponentId>, cut: Cut, product: Product) -> Candidate {
        Candidate { group, cut, product, is_shared: false }
    }

    /// The factor by which minimising has shrunk the product.
    pub(super) fn shrinkage(&self) -> f64 {
        self.product.stage.built.0 as f64 / self.product.model.len() as f64
    }

    pub(super) fn adopt(self, composer: &mut Composer, assembly: &mut Assembly) -> ComponentId {
        let Candidate {
            group,
            cut,
            product: Product { model, likeness, origin, merged, mut stage, chart },
            ..
        } = self;
        let final_label = |label: Label| merged.get(&label).copied().unwrap_or(label);
        stage.operands = assembly.stages(&group);
        let mut source = None;
        if let [only] = group[..] {
            // A component and its minimisation are shown as one stage.
            let before = &composer.engine.build.log.stages[assembly[only].stage];
            stage.name = before.name.clone();
            stage.operands = before.operands.clone();
            stage.seconds += before.seconds;
            composer.engine.build.log.superseded.insert(assembly[only].stage);
            source =
                assembly[only].source.as_deref().and_then(|source| relabelled(source, &cut, final_label));
        }
        let stage = composer.log(stage);
        if let Some(chart) = chart {
            composer.chart(stage, || Chart::Product(chart, assembly.stages(&group)));
        }
        let built = Component::built(Table { model, origin }, likeness, stage, assembly.leaves(&group));
        let mut interface: OrderedMap<Label, Vec<VectorRule>> = OrderedMap::default();
        for (label, rests) in cut.interface {
            interface.entry(final_label(label)).or_default().extend(rests);
        }
        let interface: Vec<_> =
            interface.into_iter().map(|(label, rests)| (label, assembly.distinct(rests))).collect();
        assembly.replace(&group, Component { source, ..built }, interface)
    }
}

/// The source of a component that has been composed with nothing. `None` if one of its labels has become two, or has
/// got a clock.
fn relabelled(source: &Source, cut: &Cut, final_label: impl Fn(Label) -> Label) -> Option<Arc<Source>> {
    if !cut.treatment.clocks.is_empty() {
        return None;
    }
    let mut images: Map<Label, Label> = Map::default();
    for (vector, results) in &cut.vectors {
        let [result] = results[..] else { return None };
        images.insert(vector[0].1, final_label(result));
    }
    let image = |label: Label| if label.is_hidden() { Some(label) } else { images.get(&label).copied() };
    let labels = source.labels.iter().map(|(action, label)| (*action, label.and_then(image))).collect();
    Some(Arc::new(Source { labels, surroundings: source.surroundings.clone(), ..*source }))
}

//! Builds one process alone, under labels of its own, and makes the first assembly of such leaves.

use std::sync::Arc;
use std::time::Instant;

use index_vec::IndexVec;

use super::Composer;
use super::assembly::Assembly;
use super::catalogue::Likeness;
use super::component::{Body, Component};
use super::naming::{Source, local_label};
use super::nested::Condensed;
use super::runs::atlas::{Chart, LeafChart};
use super::surroundings::Surroundings;
use super::vectors;
use crate::base::collections::{Map, OrderedSet, Set};
use crate::base::diagnostic::Fallible;
use crate::explore::{Stage, Table, Work};
use crate::language::network::{Layer, OperatorTree, Port, origin_of_terms};
use crate::language::semantics::{ActionPattern, Engine, Term, TermId};
use crate::model::{Label, Marks, Model, StateId, Steps, UrgentActions};

/// What it takes to store a state or a step, and to set a leaf up. These affect only speed.
const WORK_PER_PART: Work = 30;
const WORK_PER_LEAF: Work = 3_000;
/// The compositions inside a leaf may take this many times its own budget.
const NESTED_BUDGETS: Work = 4;
/// They may also take what the steps of just one of their states would take the rules: this, times the square of the
/// number of operands.
const WORK_PER_RAW_OPERAND: Work = 40;
/// An explicit model with more states is taken as it is, without a term for each state.
const LARGE_TABLE: usize = 1000;

/// What has come of building a leaf.
pub(super) struct Leaf {
    /// The term that it starts as, with the compositions in it built.
    start: TermId,
    /// The actions that were seen, in the order of their local labels.
    actions: OrderedSet<Label>,
    pub(super) built: Option<Built>,
    /// A composition inside it has been replaced by its minimal model.
    pub(super) is_condensed: bool,
    /// It is unfinished, and building it again with a larger budget could do what working it out lazily cannot.
    pub(super) wants_more: bool,
    stage: Stage,
    /// This is empty unless an atlas is kept.
    chart: Arc<LeafChart>,
}

pub(super) struct Built {
    pub(super) model: Arc<Model>,
    likeness: Likeness,
    /// These are absent if the leaf is an explicit model, whose states keep their descriptions.
    terms: Option<Arc<[TermId]>>,
}

/// A breadth-first search of the terms of one process.
struct Search<'s> {
    surroundings: &'s Surroundings,
    terms: OrderedSet<TermId>,
    model: Model,
    actions: OrderedSet<Label>,
    labels: Map<Label, Label>,
    marks: Map<Marks, Marks>,
    /// The work that has gone into the compositions inside, and the most that may.
    nested_work: Work,
    deadline: Work,
    /// The models that have taken the place of those.
    stages: OrderedSet<usize>,
    has_failed_inside: bool,
    /// What each term that begins a composition has been replaced by, if an atlas is kept.
    replaced: Map<TermId, TermId>,
}

impl Leaf {
    /// Gives up on a leaf that takes more than the work `allowed`.
    pub(super) fn build(
        composer: &mut Composer,
        term: TermId,
        surroundings: &Surroundings,
        allowed: Work,
        budget: Work,
    ) -> Fallible<Leaf> {
        let started = Instant::now();
        composer.engine.build.log.work += WORK_PER_LEAF;
        let mut search = Search {
            surroundings,
            terms: OrderedSet::default(),
            model: Model::default(),
            actions: OrderedSet::default(),
            labels: Map::default(),
            marks: Map::default(),
            nested_work: 0,
            deadline: composer.clock().saturating_add(budget.saturating_mul(NESTED_BUDGETS)),
            stages: composer.engine.stages_in(term).into_iter().collect(),
            has_failed_inside: false,
            replaced: Map::default(),
        };
        let stages_given = search.stages.len();
        let start = search.condensed(composer, term)?;
        let stages_at_start = search.stages.len();
        let mut chart = LeafChart { condensed: search.replaced.clone(), states: None };
        let mut terms = None;
        let mut is_finished = false;
        if let Some(start) = start {
            is_finished = search.copy_large_table(composer, start)?;
            if !is_finished {
                is_finished = search.run(composer, start, allowed)?;
                terms = Some(search.terms.iter().copied().collect());
                // An unfinished leaf is worked out from its start, with no more compositions replaced.
                if is_finished && composer.request.keeps_atlas() {
                    chart =
                        LeafChart { condensed: search.replaced.clone(), states: Some(search.terms.clone()) };
                }
            }
        }
        let Search { mut model, actions, stages, has_failed_inside, .. } = search;
        composer.engine.build.log.note_states(model.len());
        composer.workshop.met_abstract |= model.is_abstract();
        let stage = Stage {
            name: composer.name(term),
            operands: stages.iter().copied().collect(),
            built: (model.len(), model.transitions()),
            seconds: started.elapsed().as_secs_f64(),
            ..Stage::default()
        };
        let mut built = None;
        if is_finished {
            let (model, likeness) = composer.workshop.catalogue.enter(Arc::new(std::mem::take(&mut model)));
            built = Some(Built { model, likeness, terms });
        }
        Ok(Leaf {
            start: start.unwrap_or(term),
            actions,
            built,
            is_condensed: stages.len() > stages_given && (is_finished || stages_at_start > stages_given),
            wants_more: !is_finished
                && (has_failed_inside
                    || start.is_some_and(|start| composer.engine.alphabet(start).enters_composition)),
            stage,
            chart: Arc::new(chart),
        })
    }

    pub(super) fn name(&self) -> &str {
        &self.stage.name
    }
}

impl Search<'_> {
    /// Says whether it has found all states.
    fn run(&mut self, composer: &mut Composer, start: TermId, allowed: Work) -> Fallible<bool> {
        let limits = composer.engine.build.limits;
        let work_before = composer.engine.build.log.work - self.nested_work;
        let mut meter = limits.meter();
        let mut steps = Steps::default();
        self.terms.insert(start);
        while let Some(&term) = self.terms.get_index(self.model.len()) {
            // Going through the model of a composition costs about what building it did.
            let own_work = composer.engine.build.log.work - self.nested_work - work_before;
            if own_work > allowed.saturating_add(self.nested_work)
                || limits.max_states.is_some_and(|most| self.terms.len() > most)
            {
                return Ok(false);
            }
            let mut found = match composer.engine.expand(term) {
                Ok(found) => found,
                Err(error) => {
                    // A limit that is the job's must stop it, and not pass for a fault of this state.
                    limits.poll(|| "building a component".into())?;
                    self.model.push(composer.engine.build.poison(error), &mut steps);
                    continue;
                }
            };
            for (label, _) in &mut found.steps.actions {
                *label = self.own_label(composer, *label);
            }
            found.steps.preempt(UrgentActions::Hidden);
            for &(label, target) in &found.steps.actions {
                let mut outcomes = Vec::new();
                for (next, odds) in found.steps.outcomes(target) {
                    let Some(next) = self.number(composer, next)? else { return Ok(false) };
                    outcomes.push((next, odds));
                }
                steps.act(label, outcomes);
            }
            for &(next, rate) in &found.steps.delays {
                let Some(next) = self.number(composer, next)? else { return Ok(false) };
                steps.delays.push((next, rate));
            }
            steps.slack = found.steps.slack;
            composer.engine.build.log.work += WORK_PER_PART * steps.size() as Work;
            meter.add((1 + steps.size()) * Model::MOST_BYTES_PER_PART)?;
            self.model.is_abstraction |= composer.engine.has_abstraction(term);
            let marks = self.own_marks(composer, found.marks);
            self.model.push(marks, &mut steps);
        }
        Ok(true)
    }

    /// Says whether `start` was such a model.
    fn copy_large_table(&mut self, composer: &mut Composer, start: TermId) -> Fallible<bool> {
        let Some(table) = composer.engine.table_of(start) else { return Ok(false) };
        let given = table.model.clone();
        // Only the rules make `exit` lead to `stop`.
        if given.len() <= LARGE_TABLE
            || given.all_actions().iter().any(|action| action.label.as_must() == Label::EXIT)
        {
            return Ok(false);
        }
        composer.engine.build.limits.reserve(given.bytes())?;
        composer.engine.build.log.work += WORK_PER_PART * given.size() as Work;
        let mut steps = Steps::default();
        self.model.is_abstraction = given.is_abstraction;
        for state in given.states() {
            given.copy_actions(state, &mut steps, |target| target);
            given.copy_delays(state, &mut steps, |target| target);
            for (label, _) in &mut steps.actions {
                *label = self.own_label(composer, *label);
            }
            let marks = self.own_marks(composer, given.marks(state));
            self.model.push(marks, &mut steps);
        }
        Ok(true)
    }

    fn own_label(&mut self, composer: &mut Composer, label: Label) -> Label {
        let own = self.labels.entry(label.as_must()).or_insert_with(|| {
            let simplest = self.surroundings.simplest(composer.engine, label.as_must());
            if simplest.is_hidden() {
                return composer.request.names().of(simplest);
            }
            local_label(self.actions.insert_full(simplest).0)
        });
        own.may_if(label.is_may())
    }

    fn own_marks(&mut self, composer: &mut Composer, marks: Marks) -> Marks {
        let project = || composer.engine.build.vocabulary.project(marks, composer.request.marks.as_deref());
        *self.marks.entry(marks).or_insert_with(project)
    }

    /// The state that a step of the current one leads to. `None` if a composition in it could not be built.
    fn number(&mut self, composer: &mut Composer, next: TermId) -> Fallible<Option<StateId>> {
        if next == TermId::STAY {
            return Ok(Some(self.model.next_state()));
        }
        Ok(self.condensed(composer, next)?.map(|next| StateId::new(self.terms.insert_full(next).0)))
    }

    fn condensed(&mut self, composer: &mut Composer, term: TermId) -> Fallible<Option<TermId>> {
        if matches!(composer.engine.term(term), Term::Sequential(_)) {
            return Ok(Some(term));
        }
        let work_before = composer.engine.build.log.work;
        let width = width(composer.engine, term) as Work;
        let deadline = self.deadline.saturating_add(WORK_PER_RAW_OPERAND * width * width);
        let condensed = composer.condense(term, self.surroundings, deadline)?;
        self.nested_work += composer.engine.build.log.work - work_before;
        match condensed {
            Condensed::To(new) => {
                if new != term {
                    self.stages.extend(composer.engine.stages_in(new));
                    self.replaced.extend(composer.request.keeps_atlas().then_some((term, new)));
                }
                Ok(Some(new))
            }
            Condensed::TooLarge => {
                self.has_failed_inside = true;
                Ok(None)
            }
            Condensed::NoCongruence => Ok(None),
        }
    }
}

/// The number of processes that run side by side in a term.
fn width(engine: &Engine, term: TermId) -> usize {
    engine.operands(term).map(|operand| width(engine, operand)).sum::<usize>().max(1)
}

/// The leaves of `tree` under its rules, below the crown `layers`. `None` if there are too many rules.
pub(super) fn assemble(
    composer: &mut Composer,
    layers: &[Layer],
    tree: &OperatorTree,
    leaves: &IndexVec<Port, Arc<Leaf>>,
    surroundings: &IndexVec<Port, Surroundings>,
) -> Option<Assembly> {
    let alphabets = alphabets(composer, leaves, surroundings);
    let mut rules = vectors::rules(composer.engine, tree, &alphabets)?;
    let courses = composer.simplify_results(layers, &mut rules);
    let names = composer.request.names();
    let mut assembly = Assembly::new(names, courses);
    let mut timed: Set<*const Leaf> = Set::default();
    for (port, leaf) in leaves.iter_enumerated() {
        // Identical leaves were built once.
        let seconds = if timed.insert(Arc::as_ptr(leaf)) { leaf.stage.seconds } else { 0.0 };
        let stage = composer.log(Stage { seconds, ..leaf.stage.clone() });
        composer.chart(stage, || Chart::Leaf(port, leaf.chart.clone()));
        let local_labels = (0..alphabets[port].len()).map(local_label);
        let mut component = match &leaf.built {
            Some(Built { model, likeness, terms }) => {
                let origin = match terms {
                    Some(terms) => origin_of_terms(port.raw(), terms.clone()),
                    None => {
                        composer.engine.table_of(leaf.start).expect("it was copied from one").origin.clone()
                    }
                };
                Component::built(Table { model: model.clone(), origin }, *likeness, stage, [port; 2])
            }
            None => Component {
                body: Body::Unfinished(leaf.start),
                rules: Vec::new(),
                uses: local_labels.clone().map(|label| (label, 1)).collect(),
                stage,
                leaves: [port; 2],
                source: None,
            },
        };
        component.source = Some(Arc::new(Source {
            term: tree.leaves[port].term,
            position: port.raw(),
            surroundings: surroundings[port].clone(),
            names,
            labels: alphabets[port].iter().copied().zip(local_labels.map(Some)).collect(),
        }));
        assembly.add(component);
    }
    for rule in rules {
        assembly.add_rule(rule);
    }
    Some(assembly)
}

/// The visible actions of each leaf. An unfinished one is also given those that its text names, and those of the other
/// leaves that fit its text. If it ever takes yet another, that state counts as unexplored.
fn alphabets(
    composer: &mut Composer,
    leaves: &IndexVec<Port, Arc<Leaf>>,
    surroundings: &IndexVec<Port, Surroundings>,
) -> IndexVec<Port, OrderedSet<Label>> {
    let engine = &mut *composer.engine;
    let mut alphabets: IndexVec<Port, _> = leaves.iter().map(|leaf| leaf.actions.clone()).collect();
    let mut vague: Vec<(Port, ActionPattern)> = Vec::new();
    let mut foreseen: Vec<(Port, Label)> = Vec::new();
    for (port, leaf) in leaves.iter_enumerated().filter(|(_, leaf)| leaf.built.is_none()) {
        let alphabet = engine.alphabet(leaf.start);
        if alphabet.can_exit {
            foreseen.push((port, Label::EXIT));
        }
        for pattern in alphabet.actions {
            match pattern.only_action() {
                Some(action) => foreseen.push((port, engine.build.vocabulary.label(action))),
                None => vague.push((port, pattern)),
            }
        }
    }
    if !vague.is_empty() {
        let vocabulary = &engine.build.vocabulary;
        let mut by_name: Map<Arc<str>, OrderedSet<Label>> = Map::default();
        for label in alphabets.iter().flatten().chain(foreseen.iter().map(|(_, label)| label)) {
            by_name.entry(vocabulary.symbol(*label).name.clone()).or_default().insert(*label);
        }
        for (port, pattern) in vague {
            let alike = by_name.get(&pattern.name).into_iter().flatten();
            foreseen.extend(
                alike.filter(|label| pattern.matches(vocabulary.symbol(**label))).map(|label| (port, *label)),
            );
        }
    }
    for (port, label) in foreseen {
        let simplest = surroundings[port].simplest(engine, label);
        if !simplest.is_hidden() {
            alphabets[port].insert(simplest);
        }
    }
    alphabets
}

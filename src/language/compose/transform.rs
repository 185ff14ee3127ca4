//! `load`, `minimize` and `abstract`, which are built before the surroundings go on.

use std::sync::Arc;
use std::time::Instant;

use hashbrown::hash_map::Entry;
use index_vec::IndexVec;

use super::{Request, build, memory};
use crate::base::collections::Map;
use crate::base::diagnostic::Fallible;
use crate::base::value::Value;
use crate::explore::{Build, Stage, Table};
use crate::language::input::Usage;
use crate::language::program::{Atom, Behaviour, Kept, Kind, Unfolder};
use crate::language::semantics::{Engine, TermId};
use crate::model::{Marks, Model, StateId};
use crate::reduce::abstraction::merge_states;
use crate::reduce::bisimulation::Reduction;

pub(crate) fn transform(
    engine: &mut Engine,
    behaviour: &Behaviour,
    frame: &[Value],
    operand: TermId,
) -> Fallible<Table> {
    match &behaviour.kind {
        Kind::Minimize(equivalence, _) => {
            let reduction =
                Reduction { keep_cycles: engine.is_for_analysis, ..Reduction::exact(*equivalence) };
            build(engine, operand, &Request { reduction: Some(reduction), ..Request::open(None) })
        }
        Kind::Abstract(kept, _) => abstraction(engine, kept, frame, operand),
        Kind::Load(load) => super::build_file(engine, load, &Request::open(None), Usage::Component),
        _ => unreachable!("only these are built ahead"),
    }
}

fn abstraction(engine: &mut Engine, kept: &[Kept], frame: &[Value], operand: TermId) -> Fallible<Table> {
    let whole = kept.iter().filter(|kept| kept.pattern.values.is_empty());
    engine.kept_marks.extend(whole.map(|kept| kept.pattern.head.name().clone()));
    let concrete = build(engine, operand, &Request::open(None))?.model;
    let operands = vec![engine.build.log.stages.len() - 1];
    let started = Instant::now();
    let mut kept = kept.to_vec();
    let mut unfolder = Unfolder::new(std::slice::from_ref(&engine.evaluator), frame, engine.build.limits);
    for formula in kept.iter_mut().filter_map(|kept| kept.value.as_mut()) {
        *formula = unfolder.formula(formula)?;
    }
    let shown = marks_of_states(engine, &concrete, &kept, frame)?;
    memory::reserve_to_merge(&concrete, &shown, engine.build.limits)?;
    let model = merge_states(&concrete, &shown);
    engine.build.log.stages.push(Stage {
        name: "abstract".into(),
        operands,
        built: (model.len(), model.transitions()),
        reduced: None,
        seconds: started.elapsed().as_secs_f64(),
    });
    // An abstract state has no term: it is shown by its marks.
    Ok(Table { model: Arc::new(model), origin: Arc::new(|_, _| {}) })
}

/// The marks that each state of `model` shows under `abstract {kept}`.
fn marks_of_states(
    engine: &mut Engine,
    model: &Model,
    kept: &[Kept],
    frame: &[Value],
) -> Fallible<IndexVec<StateId, Marks>> {
    let mut known: Map<Marks, Marks> = Map::default();
    engine.build.limits.reserve_for::<Marks>(model.len())?;
    let mut shown = IndexVec::with_capacity(model.len());
    for state in model.states() {
        let old = model.marks(state);
        let new = match known.entry(old) {
            Entry::Occupied(entry) => *entry.get(),
            Entry::Vacant(entry) => *entry.insert(abstracted(engine, old, kept, frame)?),
        };
        shown.push(new);
    }
    Ok(shown)
}

/// The marks that `abstract {kept}` makes of `old`.
fn abstracted(engine: &mut Engine, old: Marks, kept: &[Kept], frame: &[Value]) -> Fallible<Marks> {
    let Engine { evaluator, build: Build { vocabulary, .. }, .. } = engine;
    let mut values = Vec::new();
    let mut patterns = Vec::new();
    for Kept { pattern, value } in kept {
        let name = evaluator.symbol(pattern, frame)?;
        let Some(formula) = value else {
            patterns.push(name);
            continue;
        };
        let mut atoms = Vec::new();
        for atom in &formula.atoms {
            let Atom::Mark(mark) = atom else { unreachable!("the type checker allows only marks here") };
            atoms.push(Value::Number(vocabulary.read(old, &evaluator.symbol(mark, frame)?)));
        }
        values.push((name, evaluator.with_atoms(&formula.expr, frame, &atoms)?.into_number()));
    }
    for (name, value) in vocabulary.values(old) {
        if patterns.iter().any(|pattern| pattern.matches(name)) {
            values.push((name.clone(), value.clone()));
        }
    }
    let new = vocabulary.marks(values);
    Ok(vocabulary.project(new, None))
}

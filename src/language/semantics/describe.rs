//! States in the user's own terms. A description leaves out hiding and synchronisation lists, to stay short.

use super::{Closure, Engine, Term, TermId};
use crate::base::value::joined;
use crate::explore::{Build, Context, Origin, StateDescription, Table};
use crate::model::{Marks, StateId};

/// A quote from the source is cut off after about this many bytes.
const LONGEST_QUOTE: usize = 48;

impl<'p> Context<'p> for Engine<'p> {
    fn build(&self) -> &Build<'p> {
        &self.build
    }

    fn build_mut(&mut self) -> &mut Build<'p> {
        &mut self.build
    }

    fn describe_state(&self, origin: &Origin, state: StateId) -> String {
        let StateDescription { mut keys, texts } = StateDescription::of(origin, state);
        keys.sort_unstable_by_key(|(position, key)| (*position, key.0));
        joined(keys.into_iter().map(|(_, key)| self.describe(TermId(key.0))).chain(texts), " | ")
    }
}

impl Engine<'_> {
    /// The terms of a state's components, each with its position in the user's composition.
    pub(crate) fn terms_of(&self, table: &Table, state: StateId) -> Vec<(u32, TermId)> {
        let keys = StateDescription::of(&table.origin, state).keys;
        keys.into_iter().map(|(position, key)| (position, TermId(key.0))).collect()
    }

    /// The components of a state, with its marks if there are any.
    pub(crate) fn describe_marked(&self, table: &Table, state: StateId) -> String {
        self.with_marks(self.describe_state(&table.origin, state), table.model.marks(state))
    }

    /// The same for components that are in words already.
    pub(crate) fn with_marks(&self, terms: String, marks: Marks) -> String {
        if terms.is_empty() {
            return self.build.vocabulary.show_marks(marks);
        }
        if marks == Marks::NONE || marks.is_poison() {
            return terms;
        }
        format!("{terms}  {}", self.build.vocabulary.show_marks(marks)).trim_end_matches("  {}").into()
    }

    pub(crate) fn describe(&self, id: TermId) -> String {
        let is_composition = matches!(
            self.term(id),
            Term::Parallel(..)
                | Term::Copies(..)
                | Term::Relabel(..)
                | Term::Timed(..)
                | Term::Prefer(..)
                | Term::Table(..)
        );
        if !is_composition && let Some(instance) = self.store.instance(id) {
            return instance.to_string();
        }
        match self.term(id) {
            Term::Stop => "stop".into(),
            Term::Exit => "exit".into(),
            Term::Failed(_) => "(a fault)".into(),
            Term::Sequential(_) => self.quote(&self.store.closure(id)),
            Term::Enable(first, then) => format!("{} >> {}", self.describe(*first), self.quote(then)),
            Term::Disable(main, other) => format!("({} [> {})", self.describe(*main), self.describe(*other)),
            Term::During(marks, body) => {
                format!("during {} {}", self.build.vocabulary.show_marks(*marks), self.describe(*body))
            }
            Term::Relabel(_, body) | Term::Timed(_, body) | Term::Prefer(_, body) => self.describe(*body),
            Term::Due(_, action, body) => {
                format!("due {} in {}", self.build.vocabulary.name(*action), self.describe(*body))
            }
            Term::Parallel(_, parts) => {
                format!("({})", joined(parts.iter().map(|part| self.describe(*part)), " | "))
            }
            Term::Copies(_, parts) => {
                let groups = parts.iter().map(|(part, count)| format!("{count} x {}", self.describe(*part)));
                format!("<{}>", joined(groups, ", "))
            }
            Term::Table(table, state) => {
                let Table { model, origin } = &self.tables[*table];
                let terms = self.describe_state(origin, *state);
                // An abstract state has nothing but its marks.
                if terms.is_empty() { self.build.vocabulary.show_marks(model.marks(*state)) } else { terms }
            }
        }
    }

    /// What has moved in going from `before` to `after`: of a multiset, only the copies that have left their term.
    pub(crate) fn movers(&self, before: TermId, after: TermId) -> Vec<TermId> {
        let (Term::Copies(_, old), Term::Copies(_, new)) = (self.term(before), self.term(after)) else {
            return if before == after { Vec::new() } else { vec![before] };
        };
        let has_fewer =
            |(term, count): &&(TermId, u32)| !new.iter().any(|(other, left)| other == term && left >= count);
        old.iter().filter(has_fewer).map(|(term, _)| *term).collect()
    }

    /// The term with its operators, as near to what could be written as a state allows.
    pub(crate) fn write(&self, id: TermId) -> String {
        let operand = |id: TermId| {
            let text = self.write(id);
            let is_call = self.store.instance(id).is_some_and(|instance| text == instance.to_string());
            if text.contains(' ') && !is_call { format!("({text})") } else { text }
        };
        match self.term(id) {
            Term::Enable(first, then) => format!("{} >> {}", operand(*first), self.quote(then)),
            Term::Disable(main, other) => format!("{} [> {}", operand(*main), operand(*other)),
            Term::During(marks, body) => {
                format!("during {} {}", self.build.vocabulary.show_marks(*marks), operand(*body))
            }
            Term::Relabel(relabelling, body) => {
                format!("{}{}", self.relabellings.get(*relabelling), self.write(*body))
            }
            Term::Timed(timing, body) => {
                format!("timed {} in {}", self.write_timing(*timing), self.write(*body))
            }
            Term::Due(_, action, body) => {
                format!("due {} in {}", self.build.vocabulary.name(*action), self.write(*body))
            }
            Term::Prefer(priority, body) => {
                format!("prefer {} in {}", self.write_priority(*priority), self.write(*body))
            }
            Term::Parallel(sync, parts) => {
                joined(parts.iter().map(|part| operand(*part)), &format!(" {} ", self.syncs.get(*sync)))
            }
            Term::Copies(sync, parts) => {
                let operator = self.syncs.get(*sync);
                let group = |(part, count): &(TermId, u32)| {
                    if *count == 1 {
                        operand(*part)
                    } else {
                        format!("(copies {count} {operator} {})", operand(*part))
                    }
                };
                joined(parts.iter().map(group), &format!(" {operator} "))
            }
            Term::Stop | Term::Exit | Term::Sequential(_) | Term::Table(..) | Term::Failed(_) => {
                self.describe(id)
            }
        }
    }

    /// The start of the source text, and the values of its variables.
    fn quote(&self, closure: &Closure) -> String {
        let source = self.evaluator.program.sources.slice(closure.behaviour.span);
        let words =
            source.lines().flat_map(|line| line.split("//").next().unwrap_or_default().split_whitespace());
        let mut text = String::new();
        for word in words {
            if !text.is_empty() && text.len() + word.len() > LONGEST_QUOTE {
                text.push_str(" ...");
                break;
            }
            if !text.is_empty() {
                text.push(' ');
            }
            text.push_str(word);
        }
        let mut bindings = Vec::new();
        for ((_, name), value) in closure.behaviour.free.iter().zip(&closure.values) {
            let value = value.to_string();
            // A gate that is given its own name needs no mention.
            if **name != *value {
                bindings.push(format!("{name} = {value}"));
            }
        }
        let bound = bindings.join(", ");
        if bound.is_empty() { text } else { format!("{text} with {bound}") }
    }
}

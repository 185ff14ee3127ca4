//! The structure that all solvers work on.

mod fill;
mod node;
mod vertex;

use std::ops::Range;
use std::sync::Arc;

use index_vec::index_vec;
use smallvec::SmallVec;
use sprs::CsMatI;

use crate::base::collections::{ids, index};
use crate::base::diagnostic::Fallible;
use crate::base::limits::Limits;
use crate::model::{Fraction, Model, Row, Weight, merge, tighten};
use crate::numeric::memory::{self, Footprint};
use crate::numeric::sliced::Sliced;
use fill::Intervals;
pub(super) use fill::Room;
pub(crate) use node::{NodeId, NodeSlice, NodeVec};
pub(super) use vertex::Vertex;

pub(super) type Matrix = CsMatI<f64, u32>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Time passes; the weights are rates. Without any, the node stays for ever.
    Timed,
    /// The weights are probabilities.
    Branch,
    /// The scheduler picks an entry.
    Choose,
    /// The scheduler picks a distribution from intervals.
    Fill,
}

#[derive(Clone, Debug)]
pub(crate) struct Chain {
    /// The least weights. For a `Choose` node they are 0.
    matrix: Storage,
    kinds: NodeVec<Kind>,
    intervals: Intervals,
    errors: Errors,
    has_choices: bool,
}

#[derive(Clone, Debug)]
enum Storage {
    Own {
        starts: Vec<u32>,
        targets: Vec<u32>,
        weights: Vec<f64>,
    },
    /// The delays of a model that has nothing else. They are most of its memory, so they are not copied.
    Delays(Arc<Model>),
}

/// The largest error of a weight, for each kind of node.
#[derive(Clone, Copy, Debug, Default)]
struct Errors {
    timed: f64,
    branch: f64,
    fill: f64,
}

/// The arrays of a sparse matrix, for loops that cannot afford to go through its accessors.
#[derive(Clone, Copy)]
pub(super) struct Arrays<'m> {
    pub(super) starts: &'m [u32],
    pub(super) targets: &'m [u32],
    pub(super) weights: &'m [f64],
}

impl<'m> Arrays<'m> {
    #[inline]
    pub(super) fn of(matrix: &'m Matrix) -> Self {
        Arrays {
            starts: matrix.indptr().into_raw_storage(),
            targets: matrix.indices(),
            weights: matrix.data(),
        }
    }

    #[inline]
    pub(super) fn range(self, row: usize) -> Range<usize> {
        self.starts[row] as usize..self.starts[row + 1] as usize
    }

    #[inline]
    pub(super) fn row(self, row: usize) -> impl Iterator<Item = (u32, f64)> + Clone + 'm {
        let range = self.range(row);
        self.targets[range.clone()].iter().copied().zip(self.weights[range].iter().copied())
    }

    #[inline]
    pub(super) fn dot(self, row: usize, values: &[f64]) -> f64 {
        self.row(row).fold(0.0, |sum, (target, weight)| sum + weight * values[target as usize])
    }

    /// The row of a node, where the matrix is that of a chain.
    #[inline]
    pub(super) fn steps(self, node: NodeId) -> impl Iterator<Item = (NodeId, f64)> + Clone + 'm {
        self.row(node.index()).map(|(target, weight)| (NodeId::from_raw(target), weight))
    }
}

#[derive(Default)]
pub(crate) struct ChainBuilder {
    ends: Vec<u32>,
    targets: Vec<u32>,
    weights: Vec<f64>,
    kinds: NodeVec<Kind>,
    intervals: Intervals,
    errors: Errors,
    row: Vec<(NodeId, Weight)>,
}

impl ChainBuilder {
    /// About the bytes of a chain of this size without intervals, for [`Limits::reserve`].
    pub(crate) fn bytes_for(nodes: usize, entries: usize) -> u64 {
        Footprint { node: size_of::<u32>() + size_of::<Kind>(), entry: size_of::<u32>() + size_of::<f64>() }
            .bytes(nodes, entries)
    }

    /// A builder with the memory for copies of so many `nodes` of `chain`, which have so many `entries` in all.
    pub(super) fn for_copies(chain: &Chain, nodes: usize, entries: usize, limits: &Limits) -> Fallible<Self> {
        let share = entries as f64 / chain.entry_count().max(1) as f64;
        limits.reserve(Self::bytes_for(nodes, entries) + (share * chain.intervals.bytes() as f64) as u64)?;
        Ok(Self::default())
    }

    /// A builder with the memory for a copy of all of `chain`.
    pub(crate) fn for_copy(chain: &Chain, limits: &Limits) -> Fallible<Self> {
        Self::for_copies(chain, chain.len(), chain.entry_count(), limits)
    }

    pub(crate) fn len(&self) -> usize {
        self.kinds.len()
    }

    /// Adds a node without intervals. One that leaves the scheduler nothing to decide becomes a `Branch`.
    pub(crate) fn push(&mut self, kind: Kind, entries: impl IntoIterator<Item = (NodeId, Weight)>) {
        debug_assert!(kind != Kind::Fill);
        self.gather(entries);
        self.close(kind);
    }

    /// Adds a node with a row of a model, whose states are the first nodes. The row has no intervals.
    #[inline]
    pub(crate) fn push_row(&mut self, kind: Kind, row: Row) {
        let is_certain = kind == Kind::Branch && row.targets.len() == 1;
        if is_certain || row.is_empty() || row.low.contains(&0.0) {
            return self
                .push(kind, row.entries().map(|(state, weight)| (NodeId::from_raw(state.raw()), weight)));
        }
        let known = if kind == Kind::Timed { &mut self.errors.timed } else { &mut self.errors.branch };
        *known = known.max(row.error());
        self.targets.extend(row.targets.iter().map(|state| state.raw()));
        self.weights.extend(row.low.iter().copied());
        self.ends.push(index(self.targets.len()));
        self.kinds.push(kind);
    }

    pub(crate) fn choose(&mut self, targets: impl IntoIterator<Item = NodeId>) {
        self.push(Kind::Choose, targets.into_iter().map(|target| (target, Weight::ONE)));
    }

    /// Adds a node at which the scheduler shares out `slack`. Its probabilities are the weights over `total`.
    pub(crate) fn fill(
        &mut self,
        entries: impl IntoIterator<Item = (NodeId, Weight)>,
        slack: Fraction,
        total: Weight,
    ) {
        self.gather(entries);
        let slack = tighten(&mut self.row, slack);
        self.row.retain(|(_, weight)| !weight.is_zero());
        if !slack.is_zero() {
            let error = self.intervals.add(self.kinds.len(), &self.row, slack, total);
            self.errors.fill = self.errors.fill.max(error);
        }
        for (_, weight) in &mut self.row {
            *weight = weight.rounded().over(total);
        }
        self.close(if slack.is_zero() { Kind::Branch } else { Kind::Fill });
    }

    #[inline]
    fn gather(&mut self, entries: impl IntoIterator<Item = (NodeId, Weight)>) {
        self.row.clear();
        self.row.extend(entries);
        let length = merge(&mut self.row);
        self.row.truncate(length);
    }

    fn close(&mut self, mut kind: Kind) {
        if matches!(kind, Kind::Timed | Kind::Branch) {
            self.row.retain(|(_, weight)| weight.low > 0.0);
        }
        if kind != Kind::Timed && self.row.len() == 1 {
            kind = Kind::Branch;
            self.row[0].1 = Weight::ONE;
        }
        let worst = |known: f64| self.row.iter().map(|(_, weight)| weight.error()).fold(known, f64::max);
        match kind {
            Kind::Timed => self.errors.timed = worst(self.errors.timed),
            Kind::Branch => self.errors.branch = worst(self.errors.branch),
            Kind::Choose | Kind::Fill => {}
        }
        self.targets.extend(self.row.iter().map(|(target, _)| target.raw()));
        self.weights
            .extend(self.row.iter().map(|(_, weight)| if kind == Kind::Choose { 0.0 } else { weight.low }));
        self.ends.push(index(self.targets.len()));
        self.kinds.push(kind);
    }

    /// Adds a copy of `node`, with its targets passed through `rename`. Those without a new name are left out.
    pub(crate) fn copy(&mut self, chain: &Chain, node: NodeId, rename: impl Fn(NodeId) -> Option<NodeId>) {
        if chain.kind(node) == Kind::Fill {
            let (pool, shares) = chain.intervals(node);
            let entries = chain.targets(node).zip(shares);
            let renamed = entries.filter_map(|(target, share)| Some((rename(target)?, share.weight)));
            return self.fill(renamed, pool.slack, pool.total);
        }
        let error = chain.weight_error(node);
        let entries = chain.arrays().steps(node);
        self.push(
            chain.kind(node),
            entries.filter_map(|(target, low)| Some((rename(target)?, Weight::about(low, error)))),
        );
    }

    pub(crate) fn finish(self) -> Chain {
        let ChainBuilder { mut ends, targets, weights, kinds, intervals, errors, .. } = self;
        ends.insert(0, 0);
        debug_assert!(targets.iter().all(|target| (*target as usize) < kinds.len()));
        let has_choices = kinds.iter().any(|kind| matches!(kind, Kind::Choose | Kind::Fill));
        Chain {
            matrix: Storage::Own { starts: ends, targets, weights },
            kinds,
            intervals,
            errors,
            has_choices,
        }
    }
}

pub(super) type RowWeights = SmallVec<[f64; 8]>;

impl Chain {
    /// The chain of a model whose only steps are delays with rates that are known, or else `None`.
    pub(crate) fn of_delays(model: &Arc<Model>) -> Option<Chain> {
        let (_, all) = model.all_delays();
        let is_plain = model.all_actions().is_empty() && !model.is_abstract() && !all.low.contains(&0.0);
        is_plain.then(|| Chain {
            matrix: Storage::Delays(model.clone()),
            kinds: index_vec![Kind::Timed; model.len()],
            intervals: Intervals::default(),
            errors: Errors { timed: all.error(), ..Errors::default() },
            has_choices: false,
        })
    }

    /// The first `rows`, laid out for many products.
    pub(super) fn sliced(&self, rows: usize) -> Sliced {
        let matrix = self.arrays();
        Sliced::new(rows, self.len(), |row| {
            (&matrix.targets[matrix.range(row)], &matrix.weights[matrix.range(row)])
        })
    }

    pub(crate) fn len(&self) -> usize {
        self.kinds.len()
    }

    pub(super) fn entry_count(&self) -> usize {
        self.arrays().targets.len()
    }

    /// The number of entries that `nodes` have in all.
    pub(super) fn entry_count_of(&self, nodes: impl IntoIterator<Item = NodeId>) -> usize {
        nodes.into_iter().map(|node| self.entries(node).len()).sum()
    }

    pub(crate) fn nodes(
        &self,
    ) -> impl DoubleEndedIterator<Item = NodeId> + ExactSizeIterator + Clone + use<> {
        ids(self.len())
    }

    pub(crate) fn has_choices(&self) -> bool {
        self.has_choices
    }

    #[inline]
    pub(crate) fn kind(&self, node: NodeId) -> Kind {
        self.kinds[node]
    }

    #[inline]
    pub(crate) fn is_timed(&self, node: NodeId) -> bool {
        self.kind(node) == Kind::Timed
    }

    /// Whether the scheduler sets its weights.
    #[inline]
    pub(crate) fn is_open(&self, node: NodeId) -> bool {
        matches!(self.kind(node), Kind::Choose | Kind::Fill)
    }

    #[inline]
    pub(super) fn arrays(&self) -> Arrays<'_> {
        match &self.matrix {
            Storage::Own { starts, targets, weights } => Arrays { starts, targets, weights },
            Storage::Delays(model) => {
                let (starts, all) = model.all_delays();
                Arrays { starts, targets: bytemuck::must_cast_slice(all.targets), weights: all.low }
            }
        }
    }

    /// The same with the weights of `policy`, if there is one.
    #[inline]
    pub(super) fn under<'c>(&'c self, policy: &'c [f64]) -> Arrays<'c> {
        if policy.is_empty() { self.arrays() } else { Arrays { weights: policy, ..self.arrays() } }
    }

    /// The steps of `node` that have a positive weight under `policy`.
    pub(crate) fn steps<'c>(
        &'c self,
        node: NodeId,
        policy: &'c [f64],
    ) -> impl Iterator<Item = (NodeId, f64)> + Clone + 'c {
        self.under(policy).steps(node).filter(|(_, weight)| *weight > 0.0)
    }

    #[inline]
    pub(crate) fn entries(&self, node: NodeId) -> Range<usize> {
        self.arrays().range(node.index())
    }

    #[inline]
    pub(crate) fn target(&self, entry: usize) -> NodeId {
        NodeId::from_raw(self.arrays().targets[entry])
    }

    #[inline]
    pub(crate) fn targets(&self, node: NodeId) -> impl ExactSizeIterator<Item = NodeId> + Clone {
        self.targets_of(self.entries(node))
    }

    #[inline]
    pub(crate) fn targets_of(&self, entries: Range<usize>) -> impl ExactSizeIterator<Item = NodeId> + Clone {
        self.arrays().targets[entries].iter().map(|target| NodeId::from_raw(*target))
    }

    /// Where `target` is among the targets of `node`, or else where it would be.
    #[inline]
    pub(super) fn find_target(&self, node: NodeId, target: NodeId) -> Result<usize, usize> {
        self.arrays().targets[self.entries(node)].binary_search(&target.raw())
    }

    #[inline]
    pub(crate) fn leads_to(&self, node: NodeId, target: NodeId) -> bool {
        self.arrays().targets[self.entries(node)].contains(&target.raw())
    }

    #[inline]
    pub(crate) fn low(&self, entry: usize) -> f64 {
        self.arrays().weights[entry]
    }

    /// A bound on |ln(ratio)| between each true weight of `node` and the double in [`Self::arrays`], or the one
    /// that [`Self::fill`] writes.
    #[inline]
    pub(crate) fn weight_error(&self, node: NodeId) -> f64 {
        match self.kind(node) {
            Kind::Choose => 0.0,
            Kind::Branch if self.entries(node).len() == 1 => 0.0,
            Kind::Branch => self.errors.branch,
            Kind::Timed => self.errors.timed,
            Kind::Fill => self.errors.fill,
        }
    }

    /// Some scheduler; empty if there are no choices.
    pub(crate) fn any_policy(&self) -> Vec<f64> {
        let mut policy = if self.has_choices { self.arrays().weights.to_vec() } else { Vec::new() };
        for node in self.nodes() {
            self.prefer(node, &mut policy, |_| 0.0);
        }
        policy
    }

    /// [`Self::any_policy`], if there is memory for it.
    pub(super) fn new_policy(&self, limits: &Limits) -> Fallible<Vec<f64>> {
        memory::reserve::<f64>(limits, self.policy_len())?;
        Ok(self.any_policy())
    }

    /// The number of weights in a policy.
    pub(super) fn policy_len(&self) -> usize {
        if self.has_choices { self.entry_count() } else { 0 }
    }

    /// Makes `policy` give as much as it can to the targets with the highest `merit`.
    pub(crate) fn prefer(&self, node: NodeId, policy: &mut [f64], merit: impl Fn(NodeId) -> f64) {
        if self.is_open(node) {
            self.fill(node, &mut policy[self.entries(node)], |entry| merit(self.target(entry)));
        }
    }
}

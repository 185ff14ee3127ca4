//! An order of the nodes in which a [`Sliced`](super::sliced::Sliced) matrix is small and fast. It affects only speed.
//!
//! States are numbered breadth first. In the tree of that search, a state of several components is reached by the moves
//! of the first component, then those of the second, and so on. So walking the tree depth first, with the last child
//! first, lists the states as a dictionary would. The same move then takes neighbours to neighbours.
//! The cost is a few passes over the chain.

use index_vec::index_vec;

use crate::base::graph::NONE;
use crate::numeric::{Chain, NodeId, NodeVec};

/// About the bytes that this takes for each node of the chain.
pub(super) const BYTES_PER_NODE: usize = 16;
/// So many pairs of neighbours are looked at.
const SAMPLE: usize = 2000;
/// Rows that make no runs are sorted within windows of this length, which keeps them near what they read.
const WINDOW: usize = 2048;

/// The nodes that are `wanted`, in the order for their rows.
pub(super) fn row_order(chain: &Chain, wanted: impl Fn(NodeId) -> bool) -> Vec<NodeId> {
    let mut nodes = tree_order(chain);
    nodes.retain(|node| wanted(*node));
    if !makes_runs(chain, &nodes) {
        // Rows of one length need no padding, and those of one exit rate mostly have the same weights.
        let shape = |node: &NodeId| {
            let exit_rate: f64 = chain.steps(*node, &[]).map(|(_, weight)| weight).sum();
            (chain.entries(*node).len(), (exit_rate as f32).to_bits())
        };
        for window in nodes.chunks_mut(WINDOW) {
            window.sort_by_cached_key(shape);
        }
    }
    nodes
}

fn tree_order(chain: &Chain) -> Vec<NodeId> {
    let mut parents: NodeVec<u32> = index_vec![NONE; chain.len()];
    for node in chain.nodes() {
        for target in chain.targets(node).filter(|target| *target > node) {
            parents[target] = parents[target].min(node.raw());
        }
    }
    let mut sizes: NodeVec<u32> = index_vec![1; chain.len()];
    for node in chain.nodes().rev().filter(|node| parents[*node] != NONE) {
        sizes[parents[node] as usize] += sizes[node];
    }
    // The subtrees fill the range of their parent from its end. A node's size gives way to the end of what is free.
    let mut ends = sizes;
    let mut order = vec![NodeId::FIRST; chain.len()];
    let mut after_roots = 0;
    for node in chain.nodes() {
        let size = ends[node];
        let start = if parents[node] == NONE {
            after_roots += size;
            after_roots - size
        } else {
            ends[parents[node] as usize] -= size;
            ends[parents[node] as usize]
        };
        ends[node] = start + size;
        order[start as usize] = node;
    }
    order
}

/// Whether most steps of a node have a twin that leads from the next node to the next target.
fn makes_runs(chain: &Chain, nodes: &[NodeId]) -> bool {
    let mut next: NodeVec<u32> = index_vec![NONE; chain.len()];
    for pair in nodes.windows(2) {
        next[pair[0]] = pair[1].raw();
    }
    let mut steps = 0;
    let mut twins = 0;
    // An odd stride does not keep in step with components of two states.
    for pair in nodes.windows(2).step_by((nodes.len() / SAMPLE) | 1) {
        for target in chain.targets(pair[0]) {
            steps += 1;
            twins += usize::from(chain.find_target(pair[1], NodeId::from_raw(next[target])).is_ok());
        }
    }
    2 * twins > steps
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::base::collections::OrderedSet;
    use crate::model::Weight;
    use crate::numeric::{ChainBuilder, Kind};

    /// Three queues of 8 places, numbered breadth first, and the lengths in each node.
    fn queues() -> (Chain, OrderedSet<[u8; 3]>) {
        let mut states: OrderedSet<[u8; 3]> = [[0; 3]].into_iter().collect();
        let mut builder = ChainBuilder::default();
        while let Some(&state) = states.get_index(builder.len()) {
            let mut steps = Vec::new();
            for (queue, change) in [(0, 1), (0, -1), (1, 1), (1, -1), (2, 1), (2, -1)] {
                let mut next = state;
                next[queue] = state[queue].wrapping_add_signed(change);
                if next[queue] < 8 {
                    steps.push((
                        NodeId::new(states.insert_full(next).0),
                        Weight::exactly(2.0 + f64::from(change)),
                    ));
                }
            }
            builder.push(Kind::Timed, steps);
        }
        (builder.finish(), states)
    }

    #[test]
    fn the_states_of_components_come_as_in_a_dictionary() {
        let (chain, states) = queues();
        let order: Vec<[u8; 3]> =
            row_order(&chain, |_| true).iter().map(|node| states[node.index()]).collect();
        assert_eq!(order.len(), 512);
        assert!(order.is_sorted_by(|left, right| left < right), "{order:?}");
    }

    /// The weights and values are small whole numbers, so every order of adding gives the same sum.
    #[test]
    fn a_sliced_matrix_multiplies_as_its_rows_do() {
        let mut random = crate::base::random::seeded(0, 0);
        for _ in 0..200 {
            let size = random.random_range(1..70usize);
            let rows = random.random_range(0..=size);
            let diagonals: Vec<usize> =
                (0..random.random_range(0..5)).map(|_| random.random_range(0..size)).collect();
            let strays = random.random_range(1..5);
            let mut builder = ChainBuilder::default();
            for row in 0..size {
                let mut targets: Vec<usize> = diagonals.iter().map(|offset| (row + offset) % size).collect();
                targets.retain(|_| random.random_ratio(4, 5));
                targets.extend((0..random.random_range(0..strays)).map(|_| random.random_range(0..size)));
                let step = |target| (NodeId::new(target), Weight::exactly(random.random_range(1..4).into()));
                builder.push(Kind::Timed, targets.into_iter().map(step));
            }
            let chain = builder.finish();
            let from: Vec<f64> = (0..size).map(|_| random.random_range(-99..99).into()).collect();
            let gains: Vec<f64> =
                if random.random() { (0..rows).map(|row| row as f64).collect() } else { Vec::new() };
            let first = random.random_range(0..=rows / 8) * 8;
            let mut found = vec![f64::NAN; rows - first];
            chain.sliced(rows).multiply(first, &from, &gains, &mut found);
            let expected =
                (first..rows).map(|row| chain.arrays().dot(row, &from) + gains.get(row).unwrap_or(&0.0));
            assert_eq!(found, expected.collect::<Vec<_>>());
        }
    }
}

//! Loops whose work is cut into shares beforehand, so that their results are the same on any number of threads.

use rayon::prelude::*;

use crate::base::limits::Limits;

// These affect only speed.
/// Up to this many, the items of a loop are not worth sharing among threads.
const MANY_ITEMS: usize = 1 << 14;
const MOST_SHARES: usize = 32;

impl Limits {
    /// Runs `work` that calls [`Self::map_shares`] often on so many `items`. From inside the pool, that wakes no thread.
    pub(crate) fn with_threads_for<T: Send>(&self, items: usize, work: impl FnOnce() -> T + Send) -> T {
        if items <= MANY_ITEMS { work() } else { self.in_pool(|_| work()) }
    }

    /// The result of `work` for each of the `shares`, in their order. A single share wakes no thread.
    pub(crate) fn map_shares<Share: Send, Output: Send>(
        &self,
        shares: impl IntoIterator<Item = Share>,
        work: impl Fn(Share) -> Output + Sync,
    ) -> Vec<Output> {
        let mut shares = shares.into_iter().peekable();
        let Some(first) = shares.next() else { return Vec::new() };
        if shares.peek().is_none() {
            return vec![work(first)];
        }
        let shares: Vec<Share> = std::iter::once(first).chain(shares).collect();
        let work: &(dyn Fn(Share) -> Output + Sync) = &work;
        self.in_pool(|is_shared| {
            if is_shared {
                shares.into_par_iter().map(work).collect()
            } else {
                shares.into_iter().map(work).collect()
            }
        })
    }
}

/// The length of the shares of a loop over so many items, each of which takes a few nanoseconds. It is a multiple of 8.
pub(crate) fn share_length(items: usize) -> usize {
    if items <= MANY_ITEMS {
        return MANY_ITEMS;
    }
    let shares = (items / (MANY_ITEMS / 4)).next_power_of_two().min(MOST_SHARES);
    items.div_ceil(shares).next_multiple_of(8)
}

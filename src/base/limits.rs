//! The resources that a computation may use. Long loops poll them, which also reports progress.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use bytesize::ByteSize;

use crate::base::diagnostic::{Code, Diagnostic, Fallible};
use crate::base::memory::{self, Usage};

/// Indices are 32 bits wide, and the highest bit is a flag.
pub(crate) const MOST_STATES: usize = (1 << 31) - 2;
/// This leaves room below 2^32 for the steps of one more state.
pub(crate) const MOST_TRANSITIONS: usize = 4_000_000_000;

/// This is enough for the largest nesting that the limits allow. Only the pages that are touched take memory.
/// An unoptimised build has much larger frames.
pub(crate) const DEEP_STACK: usize = if cfg!(debug_assertions) { 1 << 30 } else { 256 << 20 };

/// A poll reports progress and looks at the memory at most this often.
const LOOK_EVERY_MILLISECONDS: u64 = 50;
/// Asking the system takes longer than filling an array of fewer bytes, and the next poll will count it.
const LEAST_RESERVED: u64 = 1 << 18;
/// A [`Meter`] asks this many times on its way from nothing to the limit, which bounds how far it can overshoot.
const METER_STEPS: u64 = 64;

pub(crate) type Progress = Arc<dyn Fn(&str) + Send + Sync>;

pub(crate) struct Limits {
    pub(crate) max_states: Option<usize>,
    pub(crate) max_memory: Option<u64>,
    pub(crate) timeout: Option<Duration>,
    pub(crate) interrupted: Arc<AtomicBool>,
    pub(crate) progress: Option<Progress>,
    /// By default all cores are used.
    pub(crate) threads: Option<usize>,
    pool: OnceLock<Option<rayon::ThreadPool>>,
    started: Instant,
    /// The milliseconds from `started` to the last restart of the clock.
    restarted: AtomicU64,
    next_look: AtomicU64,
    /// The limit on the whole process if there is no `max_memory`. It is 0 until it is first needed.
    default_memory: AtomicU64,
    /// What has been found so far, to be shown before the progress.
    findings: Mutex<String>,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_states: None,
            max_memory: None,
            timeout: None,
            interrupted: Arc::default(),
            progress: None,
            threads: None,
            pool: OnceLock::new(),
            started: Instant::now(),
            restarted: AtomicU64::new(0),
            next_look: AtomicU64::new(LOOK_EVERY_MILLISECONDS),
            default_memory: AtomicU64::new(0),
            findings: Mutex::default(),
        }
    }
}

impl Limits {
    /// Fails once time or memory has run out. `status` says what is being done.
    pub(crate) fn poll(&self, status: impl FnOnce() -> String) -> Fallible<()> {
        if self.interrupted.load(Ordering::Relaxed) {
            return Err(Diagnostic::limit("interrupted").with_code(Code::Interrupted));
        }
        let elapsed = self.started.elapsed();
        if let Some(timeout) = self.timeout
            && elapsed.saturating_sub(Duration::from_millis(self.restarted.load(Ordering::Relaxed))) > timeout
        {
            let message = format!("the time limit of {} s was reached", timeout.as_secs_f64());
            return Err(Diagnostic::limit(message)
                .with_code(Code::TimeLimit)
                .note(format!("while {}", status()))
                .help("raise `--timeout`"));
        }
        // Only one thread looks, and it must find what the others hold.
        memory::settle();
        let now = elapsed.as_millis() as u64;
        if now < self.next_look.load(Ordering::Relaxed) {
            return Ok(());
        }
        self.next_look.store(now + LOOK_EVERY_MILLISECONDS, Ordering::Relaxed);
        let status = status();
        if let Some(progress) = &self.progress {
            let findings = self.findings.lock().unwrap_or_else(PoisonError::into_inner).clone();
            progress(&if findings.is_empty() { status.clone() } else { format!("{findings}; {status}") });
        }
        self.look_at_memory(0).map_err(|error| error.note(format!("while {status}")))
    }

    /// Puts `findings` before each report of progress from now on.
    pub(crate) fn show(&self, findings: String) {
        *self.findings.lock().unwrap_or_else(PoisonError::into_inner) = findings;
    }

    /// Lets the time limit count from now, and the default limit on memory follow what is free now.
    pub(crate) fn restart(&self) {
        self.default_memory.store(0, Ordering::Relaxed);
        self.restarted.store(self.started.elapsed().as_millis() as u64, Ordering::Relaxed);
    }

    pub(crate) fn threads(&self) -> usize {
        self.threads.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from))
    }

    /// Runs `work` where Rayon spreads it over the allowed threads. It is told `false` if there is only this one.
    pub(crate) fn in_pool<T: Send>(&self, work: impl FnOnce(bool) -> T + Send) -> T {
        let start = || {
            let threads = self.threads().min(most_deep_stacks());
            if threads <= 1 {
                return None;
            }
            let account = memory::account();
            let builder = rayon::ThreadPoolBuilder::new().num_threads(threads).stack_size(DEEP_STACK);
            builder.start_handler(move |_| memory::join(account.clone())).build().ok()
        };
        memory::settle();
        match self.pool.get_or_init(start) {
            Some(pool) => pool.install(|| work(true)),
            None => work(false),
        }
    }

    /// Fails unless `bytes` more fit under the memory limit.
    pub(crate) fn reserve(&self, bytes: u64) -> Fallible<()> {
        if bytes < LEAST_RESERVED { Ok(()) } else { self.look_at_memory(bytes) }
    }

    /// Fails unless `count` more values of the type `T` fit under the memory limit.
    pub(crate) fn reserve_for<T>(&self, count: usize) -> Fallible<()> {
        self.reserve((count as u64).saturating_mul(size_of::<T>() as u64))
    }

    /// A guard for a structure whose final size is not known beforehand.
    pub(crate) fn meter(&self) -> Meter<'_> {
        Meter { limits: self, credit: LEAST_RESERVED }
    }

    fn allowed_memory(&self) -> u64 {
        if let Some(limit) = self.max_memory {
            return limit;
        }
        if self.default_memory.load(Ordering::Relaxed) == 0 {
            self.default_memory.store(memory::default_limit(), Ordering::Relaxed);
        }
        self.default_memory.load(Ordering::Relaxed)
    }

    /// The bytes that the job itself holds, if it has an account.
    fn own_memory(&self) -> Option<u64> {
        let held = memory::settle()?;
        // Most threads of the pool never poll, so they are asked to settle in time for the next look.
        if let Some(Some(pool)) = self.pool.get() {
            pool.spawn_broadcast(|_| _ = memory::settle());
        }
        Some(held)
    }

    fn look_at_memory(&self, bytes: u64) -> Fallible<()> {
        let Usage { resident, mapped } = memory::usage();
        // A growing array asks for as much address space again as it has.
        let to_be_mapped = (mapped + resident * 3 / 4).saturating_add(bytes);
        if let Some(space) = memory::address_space()
            && to_be_mapped > space
        {
            return Err(out_of_memory(space));
        }
        let allowed = self.allowed_memory();
        // The default limit protects the machine, so it is always about the whole process.
        let held = self.max_memory.and_then(|_| self.own_memory()).unwrap_or(resident);
        if held.saturating_add(bytes) > allowed {
            return Err(out_of_memory(allowed));
        }
        Ok(())
    }
}

/// Counts the bytes that a structure grows by, and looks at the real use of memory each time that they add up to a
/// small share of the limit. An estimate that is too high thus costs a look, but refuses nothing.
pub(crate) struct Meter<'l> {
    limits: &'l Limits,
    /// The bytes that may be added before the next look.
    credit: u64,
}

impl Meter<'_> {
    /// Takes note that up to `bytes` are being added, and fails if the memory has run out.
    #[inline]
    pub(crate) fn add(&mut self, bytes: usize) -> Fallible<()> {
        if let Some(left) = self.credit.checked_sub(bytes as u64) {
            self.credit = left;
            return Ok(());
        }
        self.credit = (self.limits.allowed_memory() / METER_STEPS).max(LEAST_RESERVED);
        self.limits.look_at_memory(0)
    }
}

fn out_of_memory(limit: u64) -> Diagnostic {
    Diagnostic::limit(format!("the memory limit of {:.2} was reached", ByteSize(limit).display().iec()))
        .with_code(Code::MemoryLimit)
        .help("`--max-memory` sets the limit; by default it follows the free memory")
}

/// How many deep stacks fit in an eighth of the address space.
pub(crate) fn most_deep_stacks() -> usize {
    memory::address_space().map_or(usize::MAX, |space| (space / 8) as usize / DEEP_STACK)
}

#[cfg(test)]
mod tests {
    use super::{Code, Limits, out_of_memory};

    #[test]
    fn the_memory_limit_is_shown_in_binary_units() {
        let cases = [(1000, "1000 B"), (1536, "1.50 KiB"), (1 << 20, "1.00 MiB"), (1 << 30, "1.00 GiB")];
        for (limit, shown) in cases {
            assert_eq!(out_of_memory(limit).message, format!("the memory limit of {shown} was reached"));
        }
    }

    #[test]
    fn a_meter_goes_by_the_real_use_and_a_reservation_by_the_estimate() {
        let ample = Limits { max_memory: Some(1 << 40), ..Limits::default() };
        assert_eq!(ample.meter().add(usize::MAX), Ok(()));
        assert_eq!(ample.reserve(u64::MAX).unwrap_err().code, Code::MemoryLimit);
        let exhausted = Limits { max_memory: Some(1), ..Limits::default() };
        let mut meter = exhausted.meter();
        assert_eq!((0..1000).try_for_each(|_| meter.add(1000)).unwrap_err().code, Code::MemoryLimit);
    }
}

//! Independent jobs on all cores.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::{self, Builder};

/// The result of `work` on each of `jobs`, in their order. Each thread has its own copy of `scratch`, and no result
/// may depend on what an earlier job has left there.
pub(crate) fn map<S: Clone + Sync, J: Sync, R: Send>(
    scratch: &S,
    jobs: &[J],
    work: impl Fn(&mut S, &J) -> R + Sync,
) -> Vec<R> {
    let next = AtomicUsize::new(0);
    let share = || {
        let (mut scratch, places) = (scratch.clone(), std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)));
        places.map_while(|k| Some((k, work(&mut scratch, jobs.get(k)?)))).collect::<Vec<_>>()
    };
    let threads = thread::available_parallelism().map_or(1, usize::from).min(jobs.len());
    let mut all = thread::scope(|scope| {
        // Where a thread cannot be had, the others do its share.
        let others: Vec<_> = (1..threads).filter_map(|_| Builder::new().spawn_scoped(scope, share).ok()).collect();
        let mut all = share();
        for other in others {
            all.extend(other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        all
    });
    all.sort_by_key(|&(k, _)| k);
    all.into_iter().map(|(_, result)| result).collect()
}

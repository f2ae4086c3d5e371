//! Runs jobs in parallel, and hands over their results in order.

use std::collections::BTreeMap;
use std::num::NonZeroU16;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc;

use clap::Args;

use crate::Error;
use crate::error::ErrorKind;

#[derive(Args)]
pub struct Workers {
    /// How many programs to work on at once [default: one for each processor]
    #[arg(short, long, value_name = "N")]
    jobs: Option<NonZeroU16>,
}

impl Workers {
    /// Runs `work` on each job, and passes the results to `take` in order. Stops early if `take` returns
    /// false or fails. Each worker has threads of its own, because sharing small functions between
    /// workers costs more than it saves.
    pub fn in_order<T: Send>(
        &self,
        jobs: u64,
        work: impl Fn(u64) -> T + Sync,
        mut take: impl FnMut(u64, T) -> Result<bool, Error>,
    ) -> Result<(), Error> {
        let threads = self.jobs.map_or_else(rayon::current_num_threads, |jobs| jobs.get().into());
        let workers = threads.min(jobs.try_into().unwrap_or(threads));
        let (next, (sender, results)) = (AtomicU64::new(0), mpsc::channel());
        let pool = |_| rayon::ThreadPoolBuilder::new().num_threads(threads / workers).build();
        let pools: Vec<_> = (0..workers)
            .map(pool)
            .collect::<Result<_, _>>()
            .map_err(|cause| Error::new(ErrorKind::Output, cause))?;
        std::thread::scope(|scope| {
            for pool in &pools {
                let (sender, next, work) = (sender.clone(), &next, &work);
                let mut claimed = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
                    .take_while(|&job| job < jobs);
                scope.spawn(move || {
                    pool.install(move || claimed.try_for_each(|job| sender.send((job, work(job))).ok()))
                });
            }
            drop(sender);
            let (mut early, mut due) = (BTreeMap::new(), 0);
            for (job, result) in results {
                early.insert(job, result);
                while let Some(result) = early.remove(&due) {
                    if !take(due, result)? {
                        return Ok(());
                    }
                    due += 1;
                }
            }
            Ok(())
        })
    }
}

//! Many hosts that work on the same keys.

use std::thread;

use ferrokv::{Batch, Store};

use super::{open_with, own_prefix, remote, shared_cluster};

const HOSTS: usize = 6;

/// Runs `work` on several stores at once, spread over the members, and sorts what they return.
fn race(prepare: impl Fn(&Store), work: impl Fn(&Store, u64) -> Vec<i64> + Sync) -> Vec<i64> {
    let (cluster, prefix) = (shared_cluster(), own_prefix());
    let mut endpoints = cluster.endpoints();
    let hosts = [(); HOSTS].map(|()| {
        endpoints.rotate_left(1);
        open_with(remote(&endpoints).prefix(&prefix))
    });
    prepare(&hosts[0].1);
    let mut numbers: Vec<_> = thread::scope(|scope| {
        let work = &work;
        let start = |((_, store), seed): (&'_ (_, Store), u64)| {
            let store = store.clone();
            scope.spawn(move || work(&store, seed))
        };
        let threads: Vec<_> = hosts.iter().zip(0..).map(start).collect();
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    });
    numbers.sort_unstable();
    numbers
}

#[test]
fn increments_of_many_hosts_never_conflict_and_each_gets_its_own_sum() {
    let count = |store: &Store, _| {
        let bucket = store.bucket("shared").unwrap();
        (0..20).map(|_| bucket.increment("hits", 1).unwrap()).collect()
    };
    assert_eq!(race(|_| (), count), Vec::from_iter(1..=20 * HOSTS as i64));
}

#[test]
fn hosts_that_count_a_range_and_delete_from_it_each_see_another_count() {
    const JOBS: i64 = 30;
    let prepare = |store: &Store| {
        let mut batch = Batch::new();
        for job in 0..JOBS {
            batch.set(&job.to_string(), job);
        }
        store.bucket("shared").unwrap().apply(&batch).unwrap();
    };
    // Each deletes a key of its own choice, so only the scan can make two of them conflict.
    let take = |store: &Store, seed| {
        store.transact(|transaction| {
            let jobs = transaction.bucket("shared")?;
            let left = jobs.prefix("").collect::<ferrokv::Result<Vec<_>>>()?;
            let Some(job) = fastrand::Rng::with_seed(seed).choice(&left) else {
                return Ok(None);
            };
            jobs.delete(&job.key).map(|()| Some(left.len() as i64))
        })
    };
    let drain = |store: &Store, seed| std::iter::from_fn(|| take(store, seed).unwrap()).collect();
    assert_eq!(race(prepare, drain), Vec::from_iter(1..=JOBS));
}

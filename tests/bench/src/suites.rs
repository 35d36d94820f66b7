//! The jobs of each suite.

use std::time::Duration;

use clap::ValueEnum;
use ferrokv::{CachePolicy, Cipher, Compaction, Compression};
use ferrokv_workload::Plan;
use serde::Serialize;

use crate::Arguments;
use crate::contestants::Contestant;
use crate::contestants::host::Setting;
use crate::job::{Job, Work};
use crate::work::devices::Workload;
use crate::work::plugins::{Neighbour, Place};
use crate::work::{Stage, Start};

/// A quarter of the default, for a quarter of the keys: the tree keeps its shape in less time.
const QUARTER_MEMORY: Setting = Setting::Memory(16 << 20);

pub const UNDER_A_QUOTA: &str = "ferrokv, under a quota";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Suite {
    /// Every contestant and row
    Main,
    /// Each sync mode, with one writer and with 16
    Sync,
    /// Syncs of 10 ms: 16 writers against one, beside a reader
    SlowSync,
    /// Space after ten overwrites, leveled and tiered
    Space,
    /// Bytes written and the worst commit in what devices do, beside the peers
    Devices,
    /// Values of several sizes, in tables and in value files
    Values,
    /// Each codec and each cipher
    Codecs,
    /// The cache policies on Zipfian reads broken up by full scans
    Cache,
    /// The size of an empty store
    Empty,
    /// Ten times the keys, and 8 MiB of memory
    Scale,
    /// Two reading threads against one
    Readers,
    /// `ferrokv get` against the sqlite3 shell
    Command,
    /// The size and start-up time of the command with no compiler
    Small,
    /// The memory of 50 idle plugins under `ferrokv up`
    Idle,
    /// A plugin's calls and watch events beside busy plugins, and through the socket
    Sharing,
    /// A handler's requests beside a handler that spins
    Requests,
    /// Memory, threads and descriptors over --soak minutes of crashes, reloads and requests
    Soak,
    /// A bucket on etcd beside a local one
    Remote,
    /// The `ferrokv` command against the build of it in --baseline
    Baseline,
}

type Jobs = Vec<(String, Job)>;

fn labelled<const N: usize>(jobs: [(&str, Job); N]) -> Jobs {
    jobs.map(|(label, job)| (label.to_owned(), job)).into()
}

impl Suite {
    pub fn rounds(self) -> u32 {
        match self {
            Self::Main | Self::Scale | Self::Readers | Self::Cache | Self::Sharing => 3,
            Self::Baseline => 20,
            _ => 1,
        }
    }

    pub fn jobs(self, arguments: &Arguments, endpoints: &[String]) -> Jobs {
        let plan = Plan::new(arguments.keys);
        let quarter = Plan::new(arguments.keys / 4).without_puts();
        match self {
            Self::Main => main(arguments, plan),
            Self::Sync => sync(plan),
            Self::SlowSync => slow_sync(plan),
            Self::Space => space(plan.without_puts(), Duration::from_secs(arguments.idle)),
            Self::Devices => devices(plan, Duration::from_secs(arguments.idle)),
            Self::Values => values(plan),
            Self::Codecs => codecs(quarter),
            Self::Cache => cache(quarter),
            Self::Empty => labelled([("no keys", Job::host(plan, Work::Empty, []))]),
            Self::Scale => scale(plan),
            Self::Readers => labelled([("get", Job::host(plan.without_puts(), Work::Readers, []))]),
            Self::Command => command(plan.without_puts()),
            Self::Small => small(plan),
            Self::Idle => labelled([("idle", Job::host(plan, Work::Idle, []))]),
            Self::Sharing => sharing(plan),
            Self::Requests => requests(plan),
            Self::Soak => {
                labelled([("soak", Job::host(plan, Work::Soak { minutes: arguments.soak }, []))])
            }
            Self::Remote => remote(plan, endpoints),
            // Its two builds take turns within a round, which jobs cannot.
            Self::Baseline => Jobs::new(),
        }
    }
}

fn main(arguments: &Arguments, plan: Plan) -> Jobs {
    let job = Job::host(plan, Work::Stages(all_unless_chosen(&arguments.rows)), []);
    let entry =
        |contestant: Contestant| (contestant.label().into(), Job { contestant, ..job.clone() });
    all_unless_chosen(&arguments.contestants).into_iter().map(entry).collect()
}

pub fn all_unless_chosen<T: ValueEnum>(chosen: &[T]) -> Vec<T> {
    if chosen.is_empty() { T::value_variants() } else { chosen }.to_vec()
}

fn sync(plan: Plan) -> Jobs {
    let mut jobs = Jobs::new();
    // The modes that do not wait for the disk need more commits to take a time worth measuring.
    for (mode, setting, commits) in [
        ("always", None, 2 * plan.puts),
        ("every 100 ms", Some(Setting::SyncEvery(Duration::from_millis(100))), 40 * plan.puts),
        ("never", Some(Setting::SyncNever), 40 * plan.puts),
    ] {
        for (writers, threads, puts) in [("1 writer", 1, commits), ("16 writers", 16, commits / 8)]
        {
            let work = Work::Writers { threads, with_reader: false };
            let job = Job::host(Plan { keys: 0, puts, ..plan }, work, setting.as_slice());
            jobs.push((format!("{mode}, {writers}"), job));
        }
    }
    jobs
}

fn slow_sync(plan: Plan) -> Jobs {
    let plan = Plan { keys: plan.keys / 100, puts: plan.puts.div_ceil(20), ..plan };
    let job = |threads| {
        let slow = Setting::SlowSync(Duration::from_millis(10));
        Job::host(plan, Work::Writers { threads, with_reader: true }, [slow])
    };
    labelled([("1 writer", job(1)), ("16 writers", job(16))])
}

fn space(plan: Plan, idle: Duration) -> Jobs {
    let tiered = Setting::Tree(Compaction::Tiered, Compression::None);
    labelled([
        ("leveled", Job::host(plan, Work::Overwrite { idle }, [])),
        ("tiered", Job::host(plan, Work::Overwrite { idle }, [tiered])),
    ])
}

fn devices(plan: Plan, idle: Duration) -> Jobs {
    let plan = Plan::new(plan.keys / 2);
    let mut jobs = Jobs::new();
    for &workload in Workload::value_variants() {
        let job = |contestant, idle, tuning| Job {
            contestant,
            tuning,
            plan,
            work: Work::Device { workload, idle },
        };
        let label = |store| format!("{}: {store}", workload.label());
        jobs.push((label(Contestant::Host.label()), job(Contestant::Host, idle, Vec::new())));
        jobs.push((
            label(UNDER_A_QUOTA),
            job(Contestant::Host, Duration::ZERO, vec![Setting::Quota(1 << 40)]),
        ));
        jobs.push((label(Contestant::Fjall.label()), job(Contestant::Fjall, idle, Vec::new())));
        // These do no work in the background.
        for peer in [Contestant::Redb, Contestant::Sqlite] {
            jobs.push((label(peer.label()), job(peer, Duration::ZERO, Vec::new())));
        }
    }
    jobs
}

fn values(plan: Plan) -> Jobs {
    let mut jobs =
        labelled([("64 KiB, default settings", Job::host(plan.large(), Work::Settled, []))]);
    for value_size in [256, 512, 1024, 2048, 4096, 16384] {
        let keys = (plan.bytes() / 2 / value_size as u64).max(10);
        let commit = (256 << 10) / value_size as u64;
        let sized = Plan { value_size, commit, ..Plan::new(keys).without_puts() };
        for (place, threshold) in [("tables", 32 << 20), ("value files", 64)] {
            let tuning = [QUARTER_MEMORY, Setting::LargeValueSize(threshold)];
            jobs.push((
                format!("{value_size} bytes in {place}"),
                Job::host(sized, Work::Settled, tuning),
            ));
        }
    }
    jobs
}

fn codecs(plan: Plan) -> Jobs {
    let job = |setting| Job::host(plan, Work::Settled, [QUARTER_MEMORY, setting]);
    let codec = |codec| job(Setting::Tree(Compaction::Leveled, codec));
    labelled([
        ("plain", codec(Compression::None)),
        ("LZ4", codec(Compression::Lz4)),
        ("Zstandard", codec(Compression::Zstd)),
        ("XChaCha20-Poly1305", job(Setting::Cipher(Cipher::XChaCha20Poly1305))),
        ("AES-256-GCM", job(Setting::Cipher(Cipher::Aes256Gcm))),
    ])
}

fn cache(plan: Plan) -> Jobs {
    let job = |policy| Job::host(plan, Work::Cache, [QUARTER_MEMORY, Setting::CachePolicy(policy)]);
    labelled([
        ("Clock", job(CachePolicy::Clock)),
        ("LRU-2", job(CachePolicy::Lru2)),
        ("LIRS", job(CachePolicy::Lirs)),
    ])
}

fn scale(plan: Plan) -> Jobs {
    let work = || Work::Stages(vec![Stage::Get, Stage::Hot, Stage::Miss, Stage::Scan]);
    labelled([
        ("default", Job::host(plan, work(), [])),
        ("ten times the keys", Job::host(Plan { keys: plan.keys * 10, ..plan }, work(), [])),
        ("8 MiB of memory", Job::host(plan, work(), [Setting::Memory(8 << 20)])),
    ])
}

fn command(plan: Plan) -> Jobs {
    let ferrokv = Job::host(plan, Work::Command, []);
    // The load is not measured, and one transaction gives the same tree much sooner.
    let plan = Plan { commit: plan.keys, ..plan };
    let sqlite = Job { contestant: Contestant::Sqlite, plan, ..ferrokv.clone() };
    labelled([("ferrokv get", ferrokv), ("sqlite3", sqlite)])
}

fn small(plan: Plan) -> Jobs {
    let job = |start| Job::host(plan, Work::Start(start), []);
    labelled([
        ("all features, first start", job(Start::Compiling)),
        ("all features, later starts", job(Start::Cached)),
        ("no compiler", job(Start::Small)),
    ])
}

/// The first job is the one that the others are shares of.
fn sharing(plan: Plan) -> Jobs {
    let plan = Plan::new(plan.keys / 4);
    let job = |place, neighbours: &[Neighbour]| {
        Job::host(plan, Work::Sharing { place, neighbours: neighbours.into() }, [])
    };
    let spinner = Neighbour::Spinner;
    let writer = Neighbour::Writer { keys_per_commit: 1 };
    let loader = Neighbour::Writer { keys_per_commit: plan.commit };
    labelled([
        ("alone", job(Place::Host, &[])),
        ("beside a spinner", job(Place::Host, &[spinner])),
        ("beside a writer", job(Place::Host, &[writer])),
        ("beside both", job(Place::Host, &[spinner, writer])),
        ("beside a spinner and a writer of batches", job(Place::Host, &[spinner, loader])),
        ("alone, through the socket", job(Place::Socket, &[])),
    ])
}

fn requests(plan: Plan) -> Jobs {
    let job = |spinning| Job::host(plan, Work::Requests { spinning }, []);
    // As many as a handler takes at once, unless it is told otherwise.
    labelled([("alone", job(0)), ("beside 16 requests that spin", job(16))])
}

fn remote(plan: Plan, endpoints: &[String]) -> Jobs {
    // etcd takes 128 operations in a commit, unless it is told otherwise.
    let plan = Plan { commit: 100, ..Plan::new((plan.keys / 100).max(100)) };
    labelled([
        ("local", Job::host(plan, Work::Calls, [])),
        ("etcd", Job::host(plan, Work::Calls, [Setting::Etcd(endpoints.to_vec())])),
    ])
}

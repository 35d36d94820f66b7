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
use crate::work::backup::{Route, Trial};
use crate::work::devices::Workload;
use crate::work::mirrors::Mirrors;
use crate::work::plugins::{Neighbour, Place};
use crate::work::{Load, Stage, Stages, Start};

/// A quarter of the default, for a quarter of the keys: the tree keeps its shape in less time.
const QUARTER_MEMORY: Setting = Setting::Memory(16 << 20);

/// One that is never reached, and that the store must keep count for all the same.
const QUOTA: Setting = Setting::Quota(1 << 40);
/// A peer starts no work because it is idle, so it only has to finish what it has begun.
const PEERS_IDLE: Duration = Duration::from_secs(1);

pub const UNDER_A_QUOTA: &str = "ferrokv, under a quota";
pub const NO_BACKUP: &str = "no backup";
pub const LINK_UP: &str = "to S3";
pub const LINK_DOWN: &str = "to S3, link down";
pub const RANDOM_LOAD: &str = "The load of random keys";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Suite {
    /// Every contestant and row, with YCSB
    Main,
    /// Each sync mode, with one writer and with 16
    Sync,
    /// Syncs of 10 ms: 16 writers against one, beside a reader
    SlowSync,
    /// Space during ten overwrites, leveled and tiered
    Space,
    /// Bytes written and the worst commit in what devices do, beside the peers
    Devices,
    /// Values of several sizes, in tables and in value files
    Values,
    /// Each codec and each cipher
    Codecs,
    /// An encrypted store against a plain one, with default settings
    Cipher,
    /// The cache policies on Zipfian reads broken up by full scans
    Cache,
    /// The size of an empty store
    Empty,
    /// Ten times the keys, beside RocksDB
    Scale,
    /// 8 MiB of memory
    Memory,
    /// Two reading threads against one
    Readers,
    /// `ferrokv get` against the sqlite3 shell
    Command,
    /// The size and start-up time of the command with no compiler
    Small,
    /// The interpreter of 32-bit ARM against compiled code
    Pulley,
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
    /// Reads of a mirror beside local ones, what it costs etcd, and 200 that reconnect at once
    Mirror,
    /// Continuous backup: commits beside it, its traffic, and a restore
    Backup,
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
            Self::Main | Self::Scale | Self::Cipher | Self::Readers => 3,
            Self::Memory | Self::Cache | Self::Sharing => 3,
            Self::Backup | Self::Pulley => 3,
            Self::Baseline => 20,
            _ => 1,
        }
    }

    /// Every round has the same labels. Some slow figures are measured only in the first, round 1.
    pub fn jobs(self, arguments: &Arguments, endpoints: &[String], round: u32) -> Jobs {
        let mut plan = Plan::new(arguments.keys);
        plan.reads = arguments.reads.unwrap_or(plan.reads);
        let idle = Duration::from_secs(arguments.idle);
        let quarter = Plan::new(arguments.keys / 4).without_puts();
        match self {
            Self::Main => main(plan, &all_unless_chosen(&arguments.rows), round),
            Self::Sync => sync(plan),
            Self::SlowSync => slow_sync(plan),
            Self::Space => space(plan.without_puts(), idle),
            Self::Devices => devices(plan, idle),
            Self::Values => values(plan),
            Self::Codecs => codecs(quarter),
            Self::Cipher => cipher(plan),
            Self::Cache => cache(quarter),
            Self::Empty => labelled([("no keys", Job::host(plan, Work::Empty, []))]),
            Self::Scale => scale(plan, (round == 1).then_some(idle)),
            Self::Memory => memory(plan),
            Self::Readers => {
                labelled([("readers", Job::host(plan.without_puts(), Work::Readers, []))])
            }
            Self::Command => command(plan.without_puts()),
            Self::Small => small(plan),
            Self::Pulley => pulley(Plan::new(arguments.keys / 10)),
            Self::Idle => labelled([("idle", Job::host(plan, Work::Idle, []))]),
            Self::Sharing => sharing(plan),
            Self::Requests => requests(plan),
            Self::Soak => {
                labelled([("soak", Job::host(plan, Work::Soak { minutes: arguments.soak }, []))])
            }
            Self::Remote => remote(plan, endpoints),
            Self::Mirror => mirror(plan),
            Self::Backup => backup(plan.without_puts(), round),
            // Its two builds take turns within a round, which jobs cannot.
            Self::Baseline => Jobs::new(),
        }
    }
}

fn main(plan: Plan, rows: &[Stage], round: u32) -> Jobs {
    let entry = |&contestant: &Contestant| {
        // A B-tree's load takes ten times as long as the best of that row, and most of a round.
        let load = if contestant.is_b_tree() && round > 1 { Load::AtOnce } else { Load::Measured };
        let work = Work::Stages(Stages { chosen: rows.into(), load, idle: None });
        (contestant.label().into(), Job { contestant, ..Job::host(plan, work, []) })
    };
    Contestant::value_variants().iter().map(entry).collect()
}

fn stages(chosen: &[Stage], idle: Option<Duration>) -> Work {
    Work::Stages(Stages { chosen: chosen.into(), load: Load::Measured, idle })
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

/// The label of a job in the suite `devices`.
pub fn device_label(workload: &str, store: &str) -> String {
    format!("{workload}: {store}")
}

fn devices(plan: Plan, idle: Duration) -> Jobs {
    let half = Plan::new(plan.keys / 2);
    let ours = Contestant::Host.label();
    let mut jobs = vec![
        (device_label(RANDOM_LOAD, ours), Job::host(plan, stages(&[], Some(idle)), [])),
        (device_label(RANDOM_LOAD, UNDER_A_QUOTA), Job::host(plan, stages(&[], None), [QUOTA])),
    ];
    for &workload in Workload::value_variants() {
        let work = |idle| Work::Device { workload, idle };
        let label = |store| device_label(workload.label(), store);
        jobs.push((label(ours), Job::host(half, work(Some(idle)), [])));
        jobs.push((label(UNDER_A_QUOTA), Job::host(half, work(None), [QUOTA])));
        for contestant in Contestant::PEERS {
            let work = work((!contestant.is_b_tree()).then_some(PEERS_IDLE));
            jobs.push((label(contestant.label()), Job { contestant, ..Job::host(half, work, []) }));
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

fn cipher(plan: Plan) -> Jobs {
    let work = || stages(&[Stage::Get, Stage::Scan], None);
    labelled([
        ("plain", Job::host(plan, work(), [])),
        ("encrypted", Job::host(plan, work(), [Setting::Cipher(Cipher::default())])),
    ])
}

fn scale(plan: Plan, idle: Option<Duration>) -> Jobs {
    let plan = Plan { keys: plan.keys * 10, ..plan };
    let entry = |contestant: Contestant, idle| {
        let work = stages(&[Stage::Get, Stage::Range], idle);
        (contestant.label(), Job { contestant, ..Job::host(plan, work, []) })
    };
    labelled([
        entry(Contestant::Host, idle),
        entry(Contestant::Rocksdb, idle.and(Some(PEERS_IDLE))),
    ])
}

fn memory(plan: Plan) -> Jobs {
    let work = || stages(&[Stage::Get, Stage::Hot, Stage::Miss, Stage::Scan, Stage::Range], None);
    labelled([
        ("default", Job::host(plan, work(), [])),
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

/// The labels of the suite `pulley`: each compiled job, and then its interpreted twin.
pub const PULLEY_PAIRS: [[&str; 2]; 3] = [
    ["Rust API", "Rust API, Pulley"],
    ["plugin", "plugin, Pulley"],
    ["Rust API, encrypted", "Rust API, encrypted, Pulley"],
];

fn pulley(plan: Plan) -> Jobs {
    let work = stages(&[Stage::Get, Stage::Hot, Stage::Miss, Stage::Scan, Stage::Range], None);
    // With more memory, these few keys would all stay in the memtable.
    let host = Job::host(plan, work, [Setting::Memory(8 << 20)]);
    let plugin = Job { contestant: Contestant::Flat, ..host.clone() };
    let mut encrypted = host.clone();
    encrypted.tuning.push(Setting::Cipher(Cipher::default()));
    let mut jobs = Jobs::new();
    for ([compiled, interpreted], job) in PULLEY_PAIRS.into_iter().zip([host, plugin, encrypted]) {
        let mut twin = job.clone();
        twin.tuning.push(Setting::Pulley);
        jobs.extend(labelled([(compiled, job), (interpreted, twin)]));
    }
    jobs
}

/// The job `alone` is the one that the others are shares of.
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

fn mirror(plan: Plan) -> Jobs {
    let job = |keys: u64, what| {
        let sized = Plan { keys: keys.max(100), commit: 100, reads: plan.reads / 3, ..plan };
        Job::host(sized.without_puts(), Work::Mirrors(what), [])
    };
    let devices = (plan.keys / 5000).clamp(2, 200) as usize;
    labelled([
        ("reads", job(plan.keys / 100, Mirrors::Reads)),
        ("costs", job(1000, Mirrors::Costs)),
        (&format!("{devices} mirrors"), job(1000, Mirrors::Reconnection { devices })),
    ])
}

fn remote(plan: Plan, endpoints: &[String]) -> Jobs {
    // etcd takes 128 operations in a commit, unless it is told otherwise.
    let plan = Plan { commit: 100, ..Plan::new((plan.keys / 100).max(100)) };
    labelled([
        ("local", Job::host(plan, Work::Calls, [])),
        ("etcd", Job::host(plan, Work::Calls, [Setting::Etcd(endpoints.to_vec())])),
    ])
}

fn backup(plan: Plan, round: u32) -> Jobs {
    let job = |trial| Job::host(plan, Work::Backup(trial), []);
    let commits = |route| job(Some(Trial::Commits(route)));
    let once = |trial| job((round == 1).then_some(trial));
    let traffic = |commits, value_size, is_encrypted| {
        once(Trial::Traffic { commits, value_size, is_encrypted })
    };
    labelled([
        (NO_BACKUP, commits(Route::Nowhere)),
        (LINK_UP, commits(Route::S3)),
        (LINK_DOWN, commits(Route::SilentLink)),
        ("to a folder", commits(Route::Folder)),
        ("1 commit of 100 bytes", traffic(1, 100, false)),
        ("10 commits of 100 bytes", traffic(10, 100, false)),
        ("100 commits of 100 bytes", traffic(100, 100, false)),
        ("100 commits of 100 bytes, encrypted", traffic(100, 100, true)),
        ("100 commits of 16 bytes", traffic(100, 16, false)),
        ("100 commits of 16 bytes, encrypted", traffic(100, 16, true)),
        ("restore", once(Trial::Restore)),
    ])
}

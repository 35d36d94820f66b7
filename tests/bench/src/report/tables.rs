//! The Markdown tables of each suite.

use super::{ROWS, Results, YCSB, baseline, cells_of, device_workloads, markdown, mean, plugins};
use crate::contestants::Contestant;
use crate::suites::{PULLEY_PAIRS, Suite, UNDER_A_QUOTA};

/// The name of a figure, its heading, and what it is multiplied by.
type Column = (&'static str, &'static str, f64);

/// A rate, in thousands per second.
const fn rate(name: &'static str) -> Column {
    (name, name, 1e-3)
}

const WRITTEN: Column = ("written-per-byte", "Written per byte", 1.0);
const WRITTEN_IDLE: Column = ("written-per-byte-when-idle", "When idle", 1.0);
const STALL: Column = ("stall-ms", "Worst commit less its sync, ms", 1.0);
const PEAK: Column = ("peak-mib", "Peak MiB", 1.0);
const DISK: Column = ("disk-mib", "Disk MiB", 1.0);
const PER_SYNC: Column = ("commits-per-sync", "Commits per sync", 1.0);
const GET_P99: Column = ("get-p99-ms", "get p99, µs", 1e3);
const GET_WORST: Column = ("get-worst-ms", "get worst, ms", 1.0);
const LOAD_WORST: Column = ("load-worst-ms", "load worst, ms", 1.0);
const REOPEN: Column = ("reopen-ms", "reopen, ms", 1.0);
const SETTLED: [Column; 5] =
    [rate("load"), rate("get"), rate("scan"), WRITTEN, ("tables-per-byte", "Kept per byte", 1.0)];

pub fn of(suite: Suite, results: &Results) -> String {
    let table = |title: &str, columns: &[Column]| figures(results, suite, title, columns);
    let rates = |title: &str, columns: &[Column]| {
        table(&format!("{title} (rates in thousands per second)"), columns)
    };
    match suite {
        Suite::Main => [
            rates("Every contestant", &[&ROWS.map(rate)[..], &[rate("large"), REOPEN]].concat()),
            ratios(results, "Ratios of speed", &ROWS),
            rates("YCSB", &YCSB.map(rate)),
            ratios(results, "Ratios of speed in YCSB", &YCSB),
            table(
                "Memory, wear and latency",
                &[
                    ("peak-mib", "Peak MiB, put to range", 1.0),
                    ("final-peak-mib", "All rows", 1.0),
                    WRITTEN,
                    DISK,
                    ("load-p99-ms", "load p99, ms", 1.0),
                    LOAD_WORST,
                    STALL,
                    GET_P99,
                    GET_WORST,
                ],
            ),
            rates(
                "The two halves of `large`",
                &[("large-write", "write", 1e-3), ("large-read", "read", 1e-3)],
            ),
        ]
        .concat(),
        Suite::Sync => rates("Sync modes", &[rate("put"), PER_SYNC]),
        Suite::SlowSync => table(
            "Syncs of 10 ms, beside a reader",
            &[("put", "Commits per second", 1.0), PER_SYNC, GET_P99, GET_WORST],
        ),
        Suite::Space => rates(
            "Every key overwritten ten times",
            &[
                ("space-most", "Disk per live byte, most", 1.0),
                ("space-most-less-reserve", "Less the reserve", 1.0),
                ("space-idle", "When idle", 1.0),
                ("space-idle-less-reserve", "Less the reserve", 1.0),
                WRITTEN,
                WRITTEN_IDLE,
                STALL,
                rate("load"),
                rate("get"),
                rate("scan"),
            ],
        ),
        Suite::Devices => devices(results),
        Suite::Values => rates("Where large values live", &SETTLED),
        Suite::Codecs => rates("Codecs and ciphers", &SETTLED),
        Suite::Cipher => rates("The default cipher", &["load", "get", "scan"].map(rate)),
        Suite::Cache => rates(
            "Zipfian reads between full scans",
            &[rate("get"), ("hit-percent", "Hits, %", 1.0), ("evictions", "Evictions", 1.0)],
        ),
        Suite::Empty => table(
            "An empty store",
            &[("open-mib", "Open, MiB", 1.0), ("closed-mib", "Closed, MiB", 1.0)],
        ),
        Suite::Scale => rates(
            "Ten times the keys",
            &[
                rate("load"),
                rate("get"),
                rate("range"),
                WRITTEN,
                WRITTEN_IDLE,
                PEAK,
                DISK,
                LOAD_WORST,
                STALL,
            ],
        ),
        Suite::Memory => rates(
            "Less memory",
            &[&ROWS.map(rate)[1..], &[PEAK, WRITTEN, DISK, LOAD_WORST]].concat(),
        ),
        Suite::Readers => rates(
            "Threads that read one store",
            &[
                ("get-one-thread", "get, one thread", 1e-3),
                ("get-two-threads", "Two", 1e-3),
                ("range-one-thread", "range, one thread", 1e-3),
                ("range-two-threads", "Two", 1e-3),
            ],
        ),
        Suite::Command => table("One look-up from a shell", &[("command-ms", "ms", 1.0)]),
        Suite::Small => table(
            "The command with no compiler",
            &[
                ("program-mib", "Program, MiB", 1.0),
                ("code-mib", "Compiled code, MiB", 1.0),
                ("get-ms", "`get`, ms", 1.0),
                ("run-ms", "`run`, ms", 1.0),
            ],
        ),
        Suite::Pulley => {
            rates("Compiled and interpreted", &ROWS.map(rate)) + &cost_of_pulley(results)
        }
        Suite::Idle => plugins::idle(results),
        Suite::Sharing => [
            plugins::shares(results),
            table(
                "From a commit to another plugin's watch event, in ms",
                &[
                    ("from-return-median-ms", "From its return, median", 1.0),
                    ("from-return-p99-ms", "p99", 1.0),
                    ("from-return-worst-ms", "Worst", 1.0),
                    ("from-call-median-ms", "From its call, median", 1.0),
                    ("from-call-p99-ms", "p99", 1.0),
                ],
            ),
        ]
        .concat(),
        Suite::Requests => table(
            "A handler's requests",
            &[
                ("request", "Per second", 1.0),
                ("request-median-ms", "Median, ms", 1.0),
                ("request-p99-ms", "p99, ms", 1.0),
                ("request-worst-ms", "Worst, ms", 1.0),
            ],
        ),
        Suite::Soak => [
            table(
                "What the host went through",
                &[
                    ("run-count", "Runs of commands", 1.0),
                    ("failure-count", "Of which failed", 1.0),
                    ("request-count", "Requests", 1.0),
                    ("reload-count", "Reloads", 1.0),
                ],
            ),
            plugins::soak(results),
        ]
        .concat(),
        Suite::Remote => remote(results),
        Suite::Mirror => mirror(results),
        Suite::Backup => [
            rates(
                "Commits beside a backup",
                &[rate("put"), rate("load"), ("sent-per-byte", "Shipped meanwhile, per byte", 1.0)],
            ),
            table(
                "Each interval between bases",
                &[
                    ("request-count", "Requests", 1.0),
                    ("committed-bytes", "Bytes committed", 1.0),
                    ("object-bytes", "In the object", 1.0),
                    ("sent-bytes", "Sent", 1.0),
                    ("received-bytes", "Received", 1.0),
                    ("uploaded-per-byte", "Sent per byte", 1.0),
                ],
            ),
            table("A restore from S3", &[("restore-seconds", "Seconds", 1.0), PEAK]),
        ]
        .concat(),
        Suite::Baseline => baseline::tables(results),
    }
}

fn devices(results: &Results) -> String {
    // A column is a heading, a store and the name of a figure.
    let table = |title, columns: &[(&str, &str, &str)]| {
        let heads: Vec<_> = [""].into_iter().chain(columns.iter().map(|column| column.0)).collect();
        let row = |workload| {
            let figures =
                columns.iter().map(|(_, store, name)| results.device(workload, store, name));
            cells_of(workload, figures)
        };
        markdown(title, &heads, device_workloads().filter_map(row))
    };
    let ours = Contestant::Host.label();
    let mut wear = Vec::new();
    for store in [Contestant::Host].into_iter().chain(Contestant::PEERS) {
        wear.push((store.label(), store.label(), WRITTEN.0));
        if !store.is_b_tree() {
            wear.push((WRITTEN_IDLE.1, store.label(), WRITTEN_IDLE.0));
        }
    }
    let stores = [ours, UNDER_A_QUOTA].into_iter().chain(Contestant::PEERS.map(Contestant::label));
    let worst: Vec<_> = stores.map(|store| (store, store, "worst-ms")).collect();
    let stalls = [ours, UNDER_A_QUOTA].map(|store| (store, store, STALL.0));
    [
        table("Bytes written for each byte stored", &wear),
        table("The worst commit, in ms", &worst),
        table("The worst commit less its sync, in ms", &stalls),
    ]
    .concat()
}

fn remote(results: &Results) -> String {
    let calls = [
        ("put", "`set`"),
        ("put-16", "`set`, 16 threads"),
        ("load", "Keys in batches of 100"),
        ("get", "`get`"),
        ("scan", "Keys in a scan"),
        ("increment", "`increment`"),
        ("transfer", "Transaction on two keys"),
    ];
    let heads = [
        "",
        "Local, per second",
        "Median, ms",
        "p99, ms",
        "etcd, per second",
        "Median, ms",
        "p99, ms",
    ];
    let row = |(name, call): (&str, &str)| {
        let cells = ["local", "etcd"].into_iter().flat_map(|label| {
            ["", "-median-ms", "-p99-ms"]
                .map(|part| results.figure(Suite::Remote, label, &format!("{name}{part}")))
        });
        cells_of(call, cells)
    };
    markdown("A remote bucket beside a local one", &heads, calls.into_iter().filter_map(row))
}

fn mirror(results: &Results) -> String {
    // A row is a heading and the start of its figures' names, and a column is the rest of those.
    let table = |title, job, rows: &[(&str, &str)], columns: &[Column]| {
        let heads: Vec<_> = [""].into_iter().chain(columns.iter().map(|it| it.1)).collect();
        let row = |(head, name): &(&str, &str)| {
            let figure = |(rest, _, scale): &Column| {
                Some(results.figure(Suite::Mirror, job, &format!("{name}{rest}"))? * scale)
            };
            cells_of(head, columns.iter().map(figure))
        };
        markdown(title, &heads, rows.iter().filter_map(row))
    };
    [
        table(
            "A mirror beside a local bucket (rates in thousands per second)",
            "reads",
            &[("`get`", "get"), ("`get` of a hot key", "hot"), ("Keys in a scan", "scan")],
            &[("", "Mirrored", 1e-3), ("-local", "Local", 1e-3), ("-ratio", "Ratio", 1.0)],
        ),
        table(
            "What a mirror of 1,000 keys costs the cluster",
            "costs",
            &[
                ("A fill", "fill"),
                ("A reconnection with nothing missed", "reconnect"),
                ("A change of one key", "change"),
                ("A heartbeat", "heartbeat"),
            ],
            &[("-bytes", "Bytes", 1.0), ("-requests", "Requests", 1.0)],
        ),
        figures(
            results,
            Suite::Mirror,
            "Mirrors of 1,000 keys that all reconnect at once",
            &[
                ("resume-ms", "Until all have resumed, ms", 1.0),
                ("resume-etcd-ms", "etcd's CPU for each, ms", 1.0),
                ("refill-ms", "Until all are filled anew, ms", 1.0),
                ("refill-etcd-ms", "etcd's CPU for each, ms", 1.0),
                ("peak-mib", "Peak of all the stores, MiB", 1.0),
                ("etcd-mib", "etcd afterwards, MiB", 1.0),
            ],
        ),
    ]
    .concat()
}

fn figures(results: &Results, suite: Suite, title: &str, columns: &[Column]) -> String {
    let heads: Vec<_> = [""].into_iter().chain(columns.iter().map(|(_, head, _)| *head)).collect();
    let rows = results.lines(suite).iter().filter_map(|line| {
        let scaled = |(name, _, scale): &Column| Some(line.median.get(name)? * scale);
        cells_of(&line.label, columns.iter().map(scaled))
    });
    markdown(title, &heads, rows)
}

fn ratios(results: &Results, title: &str, names: &[&str]) -> String {
    let mut rows = Vec::new();
    let mut add = |ours: Contestant, theirs: &str, ratio: &dyn Fn(&str) -> Option<f64>| {
        let mut cells: Vec<_> = names.iter().map(|name| ratio(name)).collect();
        cells.push(mean(&cells));
        rows.extend(cells_of(&format!("{} ÷ {theirs}", ours.label()), cells.into_iter()));
    };
    for ours in Contestant::OURS {
        add(ours, "the best peer", &|name| results.speedup_over_best(ours, name));
    }
    let (host, limit) = (Contestant::Host, Contestant::Lmdb);
    add(host, limit.label(), &|name| results.speedup(host, limit, name));
    let heads = [&[""], names, &["Geometric mean"]].concat();
    markdown(&format!("{title} (above 1, ferrokv is faster)"), &heads, rows.into_iter())
}

fn cost_of_pulley(results: &Results) -> String {
    let row = |[compiled, interpreted]: [&str; 2]| {
        let rate = |label, name| results.figure(Suite::Pulley, label, name);
        let ratio = |name| Some(rate(compiled, name)? / rate(interpreted, name)?);
        cells_of(compiled, ROWS.into_iter().map(ratio))
    };
    let heads = [&[""], &ROWS[..]].concat();
    markdown("How many times slower Pulley is", &heads, PULLEY_PAIRS.into_iter().filter_map(row))
}

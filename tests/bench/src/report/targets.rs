//! What the project sets out to reach. A target whose jobs did not run is left out.

use serde::Serialize;

use super::{ROWS, Results, markdown, number};
use crate::contestants::Contestant::{self, Disk, Fjall, Host, Plugin, Spin};
use crate::suites::Suite;
use Bound::{AtLeast, AtMost, Under};

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "kebab-case")]
enum Bound {
    AtLeast(f64),
    AtMost(f64),
    Under(f64),
}

#[derive(Serialize)]
pub struct Verdict {
    target: &'static str,
    bound: Bound,
    figure: f64,
    met: bool,
}

type Target = (&'static str, Bound, Option<f64>);

pub fn judge(results: &Results) -> Vec<Verdict> {
    let verdict = |(target, bound, figure): Target| {
        let figure = figure?;
        let met = match bound {
            AtLeast(least) => figure >= least,
            AtMost(most) => figure <= most,
            Under(limit) => figure < limit,
        };
        Some(Verdict { target, bound, figure, met })
    };
    let targets = [against_peers(results), on_its_own(results), many_plugins(results)];
    targets.into_iter().flatten().filter_map(verdict).collect()
}

fn against_peers(results: &Results) -> Vec<Target> {
    let (put_to_scan, load_to_scan) = (&ROWS[..6], &ROWS[1..6]);
    let each = |ours: Contestant, theirs, rows: &[&str]| -> Option<Vec<f64>> {
        rows.iter().map(|row| results.speedup(ours, theirs, row)).collect()
    };
    let least = |ratios: Option<Vec<f64>>| ratios?.into_iter().reduce(f64::min);
    let all_peers_ran = Contestant::PEERS.iter().all(|peer| results.main(*peer, "put").is_some());
    let over_best = load_to_scan.iter().map(|row| results.speedup_over_best(Host, row));
    let over_best = over_best.collect::<Option<Vec<_>>>().filter(|_| all_peers_ran);
    let over_fjall = |name| results.speedup(Host, Fjall, name);
    let plugin_over = |peer| each(Plugin, peer, put_to_scan);
    vec![
        (
            "Host ÷ fjall, worst of load to scan",
            AtLeast(1.0),
            least(each(Host, Fjall, load_to_scan)),
        ),
        ("Host ÷ best peer, geometric mean of load to scan", AtLeast(1.0), mean(over_best)),
        ("Plugin ÷ fjall, geometric mean of put to scan", AtLeast(1.0), mean(plugin_over(Fjall))),
        ("Plugin ÷ fjall, worst of put to scan", AtLeast(0.5), least(plugin_over(Fjall))),
        ("Plugin ÷ Spin's SQLite, worst of put to scan", AtLeast(1.5), least(plugin_over(Spin))),
        ("put ÷ bare disk", AtLeast(0.9), results.speedup(Host, Disk, "put")),
        ("mixed ÷ fjall", AtLeast(1.0), over_fjall("mixed")),
        ("large ÷ fjall", AtLeast(1.0), over_fjall("large")),
        ("Speed of reopen ÷ fjall", AtLeast(1.0), over_fjall("reopen-ms")),
        (
            "Worst commit of the load ÷ fjall's",
            AtMost(1.0),
            over_fjall("load-worst-ms").map(f64::recip),
        ),
        ("Bytes written per byte stored", AtMost(4.0), results.main(Host, "written-per-byte")),
        ("Peak MiB", AtMost(96.0), results.main(Host, "peak-mib")),
    ]
}

fn on_its_own(results: &Results) -> Vec<Target> {
    let ratio = |part: Option<f64>, whole: Option<f64>| Some(part? / whole?);
    let tenfold = |name| results.figure(Suite::Scale, "ten times the keys", name);
    let kept = |name| ratio(tenfold(name), results.figure(Suite::Scale, "default", name));
    let small = results.figure(Suite::Scale, "8 MiB of memory", "peak-mib");
    let readers = |name| results.figure(Suite::Readers, "get", name);
    let command = |label| results.figure(Suite::Command, label, "command-ms");
    let slow = |label, name| results.figure(Suite::SlowSync, label, name);
    let grouped = ratio(slow("16 writers", "put"), slow("1 writer", "put"));
    let space = |name| results.figure(Suite::Space, "leveled", name);
    let large = results.figure(Suite::Values, "64 KiB, default settings", "written-per-byte");
    vec![
        ("Peak MiB with ten times the keys", AtMost(96.0), tenfold("peak-mib")),
        ("Peak MiB with 8 MiB of memory", AtMost(40.0), small),
        ("Share of load's rate with ten times the keys", AtLeast(0.5), kept("load")),
        ("Share of get's rate with ten times the keys", AtLeast(0.5), kept("get")),
        (
            "Two reading threads ÷ one",
            AtLeast(1.0),
            ratio(readers("two-threads"), readers("one-thread")),
        ),
        (
            "Time of `ferrokv get` ÷ sqlite3",
            AtMost(5.0),
            ratio(command("ferrokv get"), command("sqlite3")),
        ),
        ("Syncs of 10 ms: 16 writers ÷ one", AtLeast(7.0), grouped),
        ("Syncs of 10 ms: a reader's p99 in ms", Under(1.0), slow("16 writers", "get-p99-ms")),
        ("Disk per live byte after ten overwrites, at once", AtMost(1.3), space("space-at-once")),
        ("Disk per live byte after ten overwrites, when idle", AtMost(1.3), space("space-idle")),
        ("Bytes written per byte of 64 KiB values", AtMost(2.5), large),
        ("MiB of an empty store", Under(5.0), results.figure(Suite::Empty, "no keys", "open-mib")),
    ]
}

fn many_plugins(results: &Results) -> Vec<Target> {
    let idle = ["first-each-mib", "later-each-mib"].into_iter();
    let idle = idle.filter_map(|name| results.figure(Suite::Idle, "idle", name));
    let lines = results.lines(Suite::Sharing).iter();
    let delays = lines.filter_map(|line| line.median.get("from-return-p99-ms"));
    let growth = |name| results.figure(Suite::Soak, "soak", &format!("{name}-growth"));
    vec![
        ("MiB for each further idle plugin, worse start", Under(2.0), idle.reduce(f64::max)),
        (
            "From a commit's return to its event, worst p99 in ms",
            Under(5.0),
            delays.reduce(f64::max),
        ),
        ("Soak, second quarter to last: more anonymous MiB", Under(2.0), growth("anonymous-mib")),
        // Threads come and go with the plugins' runs, and descriptors with the store's tables.
        ("Soak, second quarter to last: more threads", AtMost(2.0), growth("threads")),
        ("Soak, second quarter to last: more descriptors", AtMost(5.0), growth("descriptors")),
    ]
}

/// The geometric mean.
fn mean(ratios: Option<Vec<f64>>) -> Option<f64> {
    ratios.map(|ratios| ratios.iter().product::<f64>().powf((ratios.len() as f64).recip()))
}

pub fn table(verdicts: &[Verdict]) -> String {
    let row = |verdict: &Verdict| {
        let bound = match verdict.bound {
            AtLeast(least) => format!("at least {least}"),
            AtMost(most) => format!("at most {most}"),
            Under(limit) => format!("under {limit}"),
        };
        let outcome = if verdict.met { "met" } else { "**missed**" };
        vec![verdict.target.into(), bound, number(verdict.figure), outcome.into()]
    };
    markdown("Targets", &["Measure", "Target", "Figure", ""], verdicts.iter().map(row))
}

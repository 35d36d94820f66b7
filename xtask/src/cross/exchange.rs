//! Checks that a store which one kind of processor wrote opens, whole, on every other.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use super::board::AddressSpace;
use super::machine::Machine;
use crate::checkout;
use crate::shell::Run;

/// Small memtables and both codecs, so that a few records make every kind of file.
const SETTINGS: &str = r#"
memtable-size = "32 KiB"

[partitions.default]
compression = ["lz4", "zstd"]
"#;
const RECORDS: u64 = 600;
/// The start of the year 2100. It does not fit in 32 bits, even as seconds.
const FAR_FUTURE_MS: u64 = 4_102_444_800_000;

/// A store that goes from one machine to the next, as on a card.
struct Card {
    folder: PathBuf,
    password: Option<&'static str>,
    /// What it must hold, as `export` prints that.
    records: BTreeSet<String>,
}

/// Each machine creates a plain store and an encrypted one. All others read and extend those.
pub fn run(machines: &[Machine<'_>]) -> Result<()> {
    for (index, creator) in machines.iter().enumerate() {
        let others = machines[index + 1..].iter().chain(&machines[..index]);
        for password in [None, Some("correct horse")] {
            let mut card = Card::new(password)?;
            card.write_on(creator)?;
            for other in others.clone() {
                let doing = || format!("on {}, with a store of {}", other.name(), creator.name());
                card.check_on(other).and_then(|()| card.write_on(other)).with_context(doing)?;
            }
            card.check_on(creator).with_context(|| format!("back on {}", creator.name()))?;
        }
        eprintln!("the stores of {} open on the others, and come back whole", creator.name());
    }
    Ok(())
}

impl Card {
    fn new(password: Option<&'static str>) -> Result<Self> {
        let folder = checkout::scratch("cross/card")?;
        checkout::write(folder.join("settings.toml"), SETTINGS)?;
        Ok(Self { folder, password, records: BTreeSet::new() })
    }

    /// Leaves new records in compacted tables, and a few more in the log alone.
    fn write_on(&mut self, machine: &Machine<'_>) -> Result<()> {
        self.import(machine, RECORDS)?;
        self.ferrokv(machine, "compact").read()?;
        self.import(machine, 12)
    }

    fn import(&mut self, machine: &Machine<'_>, count: u64) -> Result<()> {
        let first = self.records.len() as u64;
        let records: Vec<_> = (first..first + count).map(|it| record(it).to_string()).collect();
        let file = Path::new("records.jsonl");
        checkout::write(self.folder.join(file), records.join("\n"))?;
        self.records.extend(records);
        self.ferrokv(machine, "import").arg(file).read().map(drop)
    }

    fn check_on(&self, machine: &Machine<'_>) -> Result<()> {
        self.ferrokv(machine, "verify").read()?;
        let export = self.ferrokv(machine, "export").read()?;
        let parse = |line| Ok(serde_json::from_str::<Value>(line)?.to_string());
        let found: BTreeSet<_> = export.lines().map(parse).collect::<Result<_>>()?;
        let wrong: Vec<_> = found.symmetric_difference(&self.records).take(3).collect();
        ensure!(wrong.is_empty(), "records are missing or wrong, such as {wrong:?}");
        Ok(())
    }

    fn ferrokv(&self, machine: &Machine<'_>, subcommand: &str) -> Command {
        let mut command = machine.ferrokv_in(&self.folder, AddressSpace::Large);
        command.args([subcommand, "--config=settings.toml"]);
        command.envs(self.password.map(|password| ("FERROKV_PASSWORD", password)));
        command
    }
}

/// Any twelve in a row have every type of value, a key of bytes, a large value and an expiry.
fn record(number: u64) -> Value {
    let scattered = number.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let (kind, value) = match number % 6 {
        0 => ("integer", json!(scattered.cast_signed())),
        1 => ("float", json!(number as f64 + 0.1)),
        2 => ("boolean", json!(number.is_multiple_of(4))),
        3 => ("bytes", json!("AP8A/w==")),
        4 => ("text", json!(format!("é世 {number}"))),
        _ => ("text", json!(format!("{scattered:x} ").repeat(100))),
    };
    let mut record = json!({ "bucket": "cards", "type": kind, "value": value });
    match number % 4 {
        0 => record["key_hex"] = json!(format!("ff{scattered:016x}00")),
        _ => record["key"] = json!(format!("{scattered:016x}")),
    }
    if number % 12 == 1 {
        record["expires_at_ms"] = json!(FAR_FUTURE_MS);
    }
    record
}

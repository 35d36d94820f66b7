//! Moves the keys in a file into a store.
//!
//! Nothing is kept in memory, so the file is read several times: to check it, to look for duplicate
//! keys unless it is sorted, and to write.

mod duplicates;
mod format;
mod json;
mod record;
mod spin;
mod table;
mod text;
mod writer;

use std::path::Path;
use std::time::UNIX_EPOCH;

use anyhow::{Context, Result};
use ferrokv::{Expiry, Store};

use duplicates::Duplicates;
pub use format::Reading;
use record::{Reader, Record, Remarks};
use writer::Writer;

use crate::output::progress;

/// A file that has passed every check.
pub struct Plan {
    source: Source,
    records: u64,
    duplicates: Duplicates,
    remarks: Remarks,
}

/// What an import did.
pub struct Outcome {
    pub keys: u64,
    pub remarks: Vec<String>,
}

impl Plan {
    /// Reads the whole file. With a `bucket`, all keys will go there.
    pub fn check(path: &Path, reading: Reading, bucket: Option<String>) -> Result<Self> {
        let mut remarks = Remarks::default();
        let reader = reading.open(path, &mut remarks)?;
        let now_ms = UNIX_EPOCH.elapsed().map_or(0, |time| time.as_millis() as u64);
        let source = Source { reader, bucket, now_ms };

        let counter = progress::keys("Checking");
        let (mut records, mut sorted, mut last) = (0, true, None);
        source.read(&mut remarks, |record| {
            let name = Some((record.bucket, record.key));
            sorted &= last < name;
            last = name;
            records += 1;
            counter.inc(1);
            Ok(())
        })?;
        drop(counter);
        let duplicates = match sorted {
            true => Duplicates::default(),
            false => {
                Duplicates::find(&source, records).context("cannot look for duplicate keys")?
            }
        };
        Ok(Self { source, records, duplicates, remarks })
    }

    pub fn carry_out(self, store: &Store) -> Result<Outcome> {
        let Self { source, records, mut duplicates, remarks } = self;
        let bar = progress::share("Importing");
        bar.set_length(records);
        let mut writer = Writer::new(store);
        let written = source.read(&mut Remarks::default(), |record| {
            bar.inc(1);
            duplicates.witness(&record);
            writer.push(record)
        });
        written.and_then(|()| writer.flush()).with_context(|| {
            let written = writer.written();
            format!("the import stopped after {written} of {records} keys, and can be run again")
        })?;
        Ok(Outcome {
            keys: writer.written().saturating_sub(duplicates.count()),
            remarks: remarks.into_lines().chain(duplicates.into_lines()).collect(),
        })
    }
}

/// The records that are to be stored, the same at every reading.
struct Source {
    reader: Box<dyn Reader>,
    bucket: Option<String>,
    now_ms: u64,
}

impl Source {
    fn read(
        &self,
        remarks: &mut Remarks,
        mut each: impl FnMut(Record) -> Result<()>,
    ) -> Result<()> {
        self.reader.read(remarks, &mut |mut record, remarks| {
            if let Some(bucket) = &self.bucket {
                record.bucket.clone_from(bucket);
            }
            record.check_limits().context(record.place)?;
            // Storing it would only delete what the store has under that key.
            if matches!(record.expiry, Expiry::AtMs(time) if time <= self.now_ms) {
                remarks.at(record.place, "a key that has expired is left out");
                return Ok(());
            }
            each(record)
        })
    }
}

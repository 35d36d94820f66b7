//! Spin's default key-value store, a SQLite file.

use std::path::Path;

use anyhow::{Context, Result, bail};
use ferrokv::{Expiry, Value};
use rusqlite::types::ValueRef;
use rusqlite::{Connection, OpenFlags, Row};

use super::record::{Each, Place, Reader, Record, Remarks};
use crate::quoting::quote;

const QUERY: &str = "SELECT store, key, value FROM spin_key_value ORDER BY store, key";

pub struct Spin {
    database: Connection,
    /// Each is a key, or a prefix and `*`.
    counters: Vec<String>,
}

impl Spin {
    pub fn open(path: &Path, counters: Vec<String>) -> Result<Self> {
        // A path that starts with `/` is never taken for a URI.
        let path = std::path::absolute(path)?;
        let database = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        // One transaction, so that every reading finds the same rows even if Spin is running.
        database.execute_batch("BEGIN")?;
        if let Err(error) = database.prepare(QUERY) {
            bail!("it cannot be read as Spin's key-value store: {error}");
        }
        Ok(Self { database, counters })
    }

    fn record(&self, row: &Row<'_>, place: Place, remarks: &mut Remarks) -> Result<Record> {
        let bucket = row.get(0).ok().context("the name of the store is not text")?;
        let key: String = row.get(1).ok().context("the key is not text")?;
        let (ValueRef::Blob(bytes) | ValueRef::Text(bytes)) = row.get_ref(2)? else {
            bail!("the value of {} is not a blob", quote(&key));
        };
        let is_counter = self.counters.iter().any(|counter| covers(counter, &key));
        let value = match (is_counter, <[u8; 8]>::try_from(bytes)) {
            (true, Ok(bytes)) => Value::Integer(i64::from_le_bytes(bytes)),
            (true, Err(_)) => {
                bail!("--counter covers {}, which holds {} bytes, not 8", quote(&key), bytes.len())
            }
            (false, Ok([.., 0 | 0xff])) => {
                remarks.at(place, "a value looks like a counter, but stays bytes; see --counter");
                bytes.into()
            }
            (false, _) => bytes.into(),
        };
        Ok(Record { place, bucket, key, value, expiry: Expiry::Never })
    }
}

impl Reader for Spin {
    fn read(&self, remarks: &mut Remarks, each: Each<'_>) -> Result<()> {
        let mut statement = self.database.prepare(QUERY)?;
        let mut rows = statement.query([])?;
        let mut unused: Vec<&String> = self.counters.iter().collect();
        for place in (1..).map(Place::Row) {
            let Some(row) = rows.next().context(place)? else { break };
            let record = self.record(row, place, remarks).context(place)?;
            unused.retain(|counter| !covers(counter, &record.key));
            each(record, remarks)?;
        }
        for counter in unused {
            remarks.general(format!("--counter {} covers no key", quote(counter)));
        }
        Ok(())
    }
}

fn covers(counter: &str, key: &str) -> bool {
    counter.strip_suffix('*').map_or(key == counter, |prefix| key.starts_with(prefix))
}

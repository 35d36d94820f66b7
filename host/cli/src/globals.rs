//! The flags that every command takes, and the ways to reach the store that they name.

use std::path::PathBuf;

use anyhow::Result;
use ferrokv::{Options, Store};
use tracing::level_filters::LevelFilter;

#[derive(clap::Args)]
#[command(next_help_heading = "Options of every command")]
pub struct Globals {
    /// The store's directory
    #[arg(
        long,
        global = true,
        value_name = "DIR",
        env = "FERROKV_DATA_DIR",
        default_value = "ferrokv-data"
    )]
    data_dir: PathBuf,
    /// Logs what is done; short for `--log-level debug`
    #[arg(long, short, global = true)]
    verbose: bool,
    /// off, error, warn, info, debug or trace [default: warn]
    #[arg(long, global = true, value_name = "LEVEL")]
    log_level: Option<LevelFilter>,
}

impl Globals {
    pub fn start_logging(&self) {
        let implied = if self.verbose { LevelFilter::DEBUG } else { LevelFilter::WARN };
        let level = self.log_level.unwrap_or(implied);
        tracing_subscriber::fmt().with_max_level(level).with_writer(std::io::stderr).init();
    }

    /// Opens or creates the store for a plugin, and fails if it is open elsewhere.
    pub fn host(&self) -> Result<Store> {
        Ok(Options::new().open(&self.data_dir)?)
    }

    /// Does `work` on the store, and closes it.
    pub fn with_store<T>(&self, visit: Visit, work: impl FnOnce(&Store) -> Result<T>) -> Result<T> {
        let options = Options::new().create(visit.creates).background(!visit.brief);
        let store = options.open(&self.data_dir)?;
        let done = work(&store)?;
        store.close()?;
        Ok(done)
    }
}

/// What a command needs of the store.
#[derive(Clone, Copy)]
pub struct Visit {
    brief: bool,
    creates: bool,
}

impl Visit {
    /// For a moment: no thread is started, and other commands wait their turn.
    pub const BRIEF: Self = Self { brief: true, creates: false };
    /// For as long as it takes: other commands go through this one meanwhile.
    pub const LONG: Self = Self { brief: false, creates: false };

    /// The same, but a missing store is created.
    pub const fn creating(self) -> Self {
        Self { creates: true, ..self }
    }
}

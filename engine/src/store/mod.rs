//! An open store. Each file here adds one concern to [`Engine`].

mod admission;
mod budget;
mod chores;
mod data;
mod gaps;
mod group;
mod guard;
mod jobs;
mod leases;
mod lookup;
mod open;
mod partitions;
mod quota;
mod read;
mod reader;
mod rescue;
mod reserve;
mod resolve;
mod schedule;
mod stats;
mod write;

use std::collections::BTreeMap;
use std::rc::Rc;

use ferrokv_protocol::control::Locations;
use ferrokv_protocol::settings::Settings;
use ferrokv_protocol::stats::Stats;

pub use open::{Foundation, strays};

use crate::crypto::Keyring;
use crate::disk::{Folder, Platform};
use crate::ids::Seq;
use crate::log::Log;

pub struct Engine {
    pub(crate) folder: Folder,
    platform: Rc<dyn Platform>,
    settings: Settings,
    budget: budget::Budget,
    keyring: Keyring,
    locations: Locations,
    /// The file that the manifest is written to.
    manifest_name: &'static str,
    data: data::Data,
    log: Log,
    /// The latest commit that is acknowledged. Later ones are seen only by writers.
    visible: Seq,
    /// The latest commit that failed and may lie in the log all the same. Its number is not used again.
    spoilt: Seq,
    /// Whether the store is as a clean close left it.
    untouched: bool,
    group: group::Group,
    leases: leases::Leases,
    quotas: quota::Quotas,
    room: admission::Room,
    schedule: schedule::Schedule,
    /// How many watchers each bucket has.
    watched: BTreeMap<String, usize>,
    counts: Stats,
    /// What the host is told with the next group.
    warnings: Vec<String>,
    /// Last, so that every file is closed before its lock lets another engine come in.
    guard: guard::Guard,
}

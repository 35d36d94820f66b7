//! What an instance needs to open a store: its settings, and the key that its secret gives.

use ferrokv_protocol::Result;
use ferrokv_protocol::control::writer::ReadDerivation;
use ferrokv_protocol::settings::{Locations, Opening};
use rustix::process::{Resource, getrlimit};

use crate::options::Options;
use crate::runtime::Instance;

/// What opens the store in the directory of `instance`.
pub(super) fn opening(instance: &mut Instance, options: &Options) -> Result<Opening> {
    let key = match &options.secret {
        Some(secret) => Some(secret.wrapping_key(instance.ask(ReadDerivation)?)?),
        None => None,
    };
    let mut settings = options.settings.clone();
    // Most of the process's files are left to the program that embeds the store.
    let allowed = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    settings.open_files = (allowed / 4).clamp(4, 1024) as u32;
    Ok(Opening { settings, key, boot: options.env.clock.boot(), locations: Locations::default() })
}

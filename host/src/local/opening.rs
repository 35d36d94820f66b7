//! What an instance needs to open a store: its settings, and the key that its secret gives.

use ferrokv_protocol::Result;
use ferrokv_protocol::control::writer::ReadDerivation;
use ferrokv_protocol::settings::{Derivation, Locations, Opening};
use rustix::process::{Resource, getrlimit};

use crate::options::Options;
use crate::runtime::Instance;

/// An instance's memory is copied as it grows, and a 32-bit process has room for two of about 1 GiB.
const MOST_MEMORY_IN_32_BITS: u64 = 512 << 20;

/// What opens the store in the directory of `instance`.
pub(super) fn opening(instance: &mut Instance, options: &Options) -> Result<Opening> {
    opening_by(options, || instance.ask(ReadDerivation))
}

/// The same for any store or backup whose `derivation` can be read.
pub(super) fn opening_by(
    options: &Options,
    derivation: impl FnOnce() -> Result<Option<Derivation>>,
) -> Result<Opening> {
    let key = options.secret.as_ref().map(|it| it.wrapping_key(derivation()?)).transpose()?;
    let mut settings = options.settings.clone();
    settings.backlog =
        options.backup.as_ref().map_or(0, |it| it.backlog_under(settings.disk_limit));
    if cfg!(target_pointer_width = "32") {
        settings.memory = settings.memory.min(MOST_MEMORY_IN_32_BITS);
    }
    // Most of the process's files are left to the program that embeds the store.
    let allowed = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    settings.open_files = (allowed / 4).clamp(4, 1024) as u32;
    Ok(Opening { settings, key, boot: options.env.clock.boot(), locations: Locations::default() })
}

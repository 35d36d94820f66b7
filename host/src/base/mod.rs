//! What every other folder needs: the clock, secrets, paths, locks and syncs, small text files, the
//! status of a host, and the [`Env`] that an instance of the engine runs in.
//!
//! It uses no other folder.

mod clock;
mod destination;
mod disk_call;
mod env;
pub(crate) mod flock;
#[cfg(feature = "unstable-faults")]
mod hook;
mod paths;
mod random;
mod secret;
mod settings_file;
mod status;
pub(crate) mod sync;
pub(crate) mod text_file;

#[cfg(feature = "etcd")]
pub(crate) use clock::SystemClock;
pub use clock::{Clock, ManualClock};
pub(crate) use clock::{date, from_millis, millis, to_millis};
pub use destination::Destination;
pub(crate) use destination::Place;
#[cfg(feature = "s3")]
pub(crate) use destination::Variables;
pub use disk_call::DiskCall;
pub(crate) use env::Env;
#[cfg(feature = "unstable-faults")]
pub use hook::Fault;
#[cfg(feature = "unstable-faults")]
pub(crate) use hook::Hook;
pub use paths::expand_home;
pub(crate) use paths::{printable, resolve};
pub(crate) use random::random;
pub use secret::Secret;
pub(crate) use secret::SecretBytes;
pub(crate) use settings_file::{SettingsDigest, SettingsFile};
pub use status::{MirrorStatus, PluginState, PluginStatus};
pub(crate) use status::{SyncTimes, Vitals};

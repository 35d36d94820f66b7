//! Where a store gets the time.

use std::fmt::Debug;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use rustix::time::{ClockId, clock_gettime};
use xxhash_rust::xxh3::xxh3_64;

/// The time by which keys expire. See [`Options::clock`](crate::Options::clock).
pub trait Clock: Debug + Send + Sync {
    /// The date and time, which may be wrong and may be stepped.
    fn now(&self) -> SystemTime;

    /// The time that has really passed since some start. It is never stepped.
    fn uptime(&self) -> Duration;

    /// A number that changes whenever [`uptime`](Self::uptime) starts again.
    ///
    /// With `None`, each open of a store counts as a new boot.
    fn boot(&self) -> Option<u64> {
        None
    }
}

/// The end of the year 9999, after which a date cannot be written.
const LAST_DATE_MS: u64 = 253_402_300_799_999;

pub(crate) fn millis(time: Duration) -> u64 {
    time.as_millis().try_into().unwrap_or(u64::MAX)
}

/// A date as files have it: in milliseconds since 1970.
pub(crate) fn to_millis(date: SystemTime) -> u64 {
    date.duration_since(SystemTime::UNIX_EPOCH).map_or(0, millis)
}

pub(crate) fn from_millis(date_ms: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_millis(date_ms.min(LAST_DATE_MS))
}

/// A date for a message.
pub(crate) fn date(date_ms: u64) -> humantime::Rfc3339Timestamp {
    humantime::format_rfc3339_millis(from_millis(date_ms))
}

#[derive(Debug)]
pub(crate) struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> SystemTime {
        SystemTime::now()
    }

    fn uptime(&self) -> Duration {
        #[cfg(any(target_os = "linux", target_os = "android"))]
        let clock = ClockId::Boottime;
        #[cfg(not(any(target_os = "linux", target_os = "android")))]
        let clock = ClockId::Monotonic;
        clock_gettime(clock).try_into().unwrap_or_default()
    }

    fn boot(&self) -> Option<u64> {
        std::fs::read("/proc/sys/kernel/random/boot_id").ok().map(|id| xxh3_64(&id))
    }
}

/// A clock that moves only when told to, for tests. Clones share their time, and each new
/// one stands for a new boot.
#[derive(Clone, Debug)]
pub struct ManualClock {
    time: Arc<Mutex<Reading>>,
    boot: Option<u64>,
}

#[derive(Debug)]
struct Reading {
    now: SystemTime,
    uptime: Duration,
}

impl ManualClock {
    /// A clock that shows `now`.
    pub fn new(now: SystemTime) -> Self {
        let reading = Reading { now, uptime: Duration::ZERO };
        Self { time: Arc::new(Mutex::new(reading)), boot: getrandom::u64().ok() }
    }

    /// Lets time pass.
    pub fn advance(&self, time: Duration) {
        let Reading { now, uptime } = &mut *self.time.lock();
        *now = now.checked_add(time).unwrap_or(*now);
        *uptime = uptime.saturating_add(time);
    }

    /// Steps the date and time, as an operator or a time server would. No time passes.
    pub fn set(&self, now: SystemTime) {
        self.time.lock().now = now;
    }
}

impl Clock for ManualClock {
    fn now(&self) -> SystemTime {
        self.time.lock().now
    }

    fn uptime(&self) -> Duration {
        self.time.lock().uptime
    }

    fn boot(&self) -> Option<u64> {
        self.boot
    }
}

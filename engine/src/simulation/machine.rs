//! Simulated clocks and chance.

use std::cell::{Cell, RefCell};

use fastrand::Rng;

use crate::env::Platform;

/// Some time in 2027.
pub const START_MS: u64 = 1_800_000_000_000;

pub struct Machine {
    pub wall_ms: Cell<u64>,
    pub uptime_ms: Cell<u64>,
    random: RefCell<Rng>,
}

impl Machine {
    pub fn new(seed: u64) -> Self {
        Self {
            wall_ms: Cell::new(START_MS),
            uptime_ms: Cell::new(0),
            random: RefCell::new(Rng::with_seed(seed)),
        }
    }

    pub fn pass(&self, milliseconds: u64) {
        self.wall_ms.update(|time| time + milliseconds);
        self.uptime_ms.update(|time| time + milliseconds);
    }
}

impl Platform for Machine {
    fn wall_ms(&self) -> u64 {
        self.wall_ms.get()
    }

    fn uptime_ms(&self) -> u64 {
        self.uptime_ms.get()
    }

    fn random(&self) -> u64 {
        self.random.borrow_mut().u64(..)
    }
}

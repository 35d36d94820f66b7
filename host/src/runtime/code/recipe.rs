//! The settings that a component is compiled and run with.

use ferrokv_protocol::{Error, ErrorCode, Result};
use wasmtime::{Config, Engine};

use super::address_space;

/// Room for the seven instances of a busy store, four times over. A 39-bit board has that.
const ROOM_FOR_ENGINES: u64 = 128 << 30;
/// What a plugin may use by default, so that most never have to move.
const MOST_HEADROOM: u64 = 256 << 20;

/// What a component is compiled for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Engine,
    /// Code that can be interrupted.
    Plugin,
    /// The same with the component model's `async`, which makes every call to the host dearer.
    ConcurrentPlugin,
}

/// How an instance is kept within its memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Layout {
    /// It reserves all 4 GiB that it can address, so its code needs no bounds checks.
    Roomy,
    /// It reserves little more than it uses, and its code checks each access.
    Tight,
    /// The same, but its code is bytecode for Pulley, wasmtime's interpreter.
    Interpreted,
}

impl Layout {
    /// Whether this process interprets. Cranelift makes no native code for a 32-bit processor.
    fn is_interpreted_here() -> bool {
        #[cfg(feature = "unstable-faults")]
        if std::env::var_os("FERROKV_TEST_PULLEY").is_some() {
            return true;
        }
        cfg!(target_pointer_width = "32")
    }

    /// Those that a machine like this one may choose.
    #[cfg(feature = "compiler")]
    pub(super) fn possible_here() -> &'static [Self] {
        if Self::is_interpreted_here() { &[Self::Interpreted] } else { &Self::NATIVE }
    }

    /// Only a device can tell which of these its address space allows.
    #[cfg(feature = "compiler")]
    pub(super) const NATIVE: [Self; 2] = [Self::Roomy, Self::Tight];
}

/// All that native code depends on, beside its source and the compiler.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Recipe {
    pub(super) role: Role,
    pub(super) layout: Layout,
}

/// What a recipe sets in wasmtime. Code is named after these, so a change here leaves none stale.
#[derive(Debug)]
pub(super) struct Settings {
    epoch_interruption: bool,
    concurrency_support: bool,
    /// Exceptions, garbage-collected types and `externref`.
    gc_support: bool,
    memory_reservation: u64,
    memory_guard_size: u64,
    memory_init_cow: bool,
    generate_address_map: bool,
}

impl Recipe {
    /// The fastest that the processor and the address space of this process allow.
    pub(crate) fn here(role: Role) -> Self {
        // Nobody can tell how many instances of a plugin there will be.
        let needed = if role == Role::Engine { ROOM_FOR_ENGINES } else { address_space::AMPLE };
        let layout = if Layout::is_interpreted_here() {
            Layout::Interpreted
        } else if address_space::spare() >= needed {
            Layout::Roomy
        } else {
            Layout::Tight
        };
        Self { role, layout }
    }

    pub(super) fn settings(self) -> Settings {
        let is_plugin = self.role != Role::Engine;
        let (memory_reservation, memory_guard_size) = match self.layout {
            Layout::Roomy => (4 << 30, 32 << 20),
            // With no guard, wasmtime would put the memory on the heap, and fill it with zeros.
            Layout::Tight | Layout::Interpreted => (0, 64 << 10),
        };
        Settings {
            epoch_interruption: is_plugin,
            concurrency_support: self.role == Role::ConcurrentPlugin,
            gc_support: is_plugin,
            memory_reservation,
            memory_guard_size,
            // The engine has little data to share, and sharing can take a file, with its limits.
            memory_init_cow: is_plugin,
            // Each start checks the engine's code, and its backtraces name functions without this.
            generate_address_map: is_plugin,
        }
    }

    /// For this machine.
    pub(super) fn config(self) -> Result<Config> {
        let settings = self.settings();
        let mut config = Config::new();
        config.epoch_interruption(settings.epoch_interruption);
        config.concurrency_support(settings.concurrency_support);
        config.gc_support(settings.gc_support).wasm_exceptions(settings.gc_support);
        config.memory_reservation(settings.memory_reservation);
        config.memory_guard_size(settings.memory_guard_size);
        config.memory_init_cow(settings.memory_init_cow);
        config.generate_address_map(settings.generate_address_map);
        if self.layout == Layout::Interpreted {
            config.target(&format!("pulley{}", usize::BITS)).map_err(cannot_set_up)?;
        }
        Ok(config)
    }

    /// Makes the wasmtime engine that runs such code.
    pub(crate) fn engine(self) -> Result<Engine> {
        let mut config = self.config()?;
        if self.layout != Layout::Roomy {
            config.memory_reservation_for_growth(self.headroom());
        }
        Engine::new(&config).map_err(cannot_set_up)
    }

    /// How far a tight memory can grow before it is copied to a larger place.
    fn headroom(self) -> u64 {
        let instances = if self.role == Role::Engine { 16 } else { 512 };
        MOST_HEADROOM.min(address_space::spare() / instances)
    }
}

fn cannot_set_up(error: wasmtime::Error) -> Error {
    ErrorCode::Other.because(format!("cannot set up wasmtime: {error:#}"))
}

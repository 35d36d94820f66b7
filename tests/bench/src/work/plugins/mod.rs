//! Many plugins on one store, under the real `ferrokv up`.

mod idle;
mod plugin;
mod program;
mod requests;
mod service;
mod sharing;
pub mod soak;

pub use idle::idle;
pub use requests::requests;
pub use sharing::{Neighbour, Place, sharing};

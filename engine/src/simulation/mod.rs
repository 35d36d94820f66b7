//! The engine on a simulated disk.

pub mod sabotage;

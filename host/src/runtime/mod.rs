//! Runs the engine in wasmtime: its compiled code, its instances and what they import.
//!
//! It uses only `base`.

pub(crate) mod code;
mod descriptor;
mod directory;
pub(crate) mod growth;
mod imports;
mod instance;
mod node;
mod ownership;

pub(crate) use directory::Directory;
pub(crate) use instance::Instance;
pub(crate) use node::Node;
pub(crate) use ownership::Ownership;

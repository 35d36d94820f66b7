//! Reads a Spin app's `spin.toml` into the settings of its components.
//!
//! It uses the `settings`, `host` and `private` of `runner`.

mod component;
mod copies;
mod files;
mod manifest;
mod unhonoured;
mod variables;

//! `/metrics` and `/healthz`.
//!
//! It keeps no counts: each answer is read from the store and its plugins. It uses the `http` of
//! `runner`.

mod reading;
mod service;

pub use service::serve_metrics;

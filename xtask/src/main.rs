//! Builds, tests and measures ferrokv.
fn main() {}

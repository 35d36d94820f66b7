//! The `ferrokv` command.
fn main() {}

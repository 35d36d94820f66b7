//! Writes the keys of a store in a form that `import` reads. It uses `progress` and `value`.

mod json;
mod writer;

pub use json::{write_json_line, write_versioned_json_line};
pub use writer::{Escape, Export, Format};

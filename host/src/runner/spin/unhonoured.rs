//! Names the parts of a manifest that the host passes over.

use std::fmt::Display;

use ferrokv_protocol::Result;

use crate::options::file::field::Field;

pub(super) fn warn(field: &Field<'_>, consequence: impl Display) {
    let key = field.key.escape_debug();
    let warning = field.refuse(format_args!("`{key}` is not honoured: {consequence}"));
    tracing::warn!(target: "ferrokv", "{warning}");
}

/// Warns of each key of `table` that is not one of `known`.
pub(super) fn warn_of_others(table: &Field<'_>, known: &[&str]) -> Result<()> {
    for field in table.fields()?.iter().filter(|field| !known.contains(&field.key)) {
        warn(field, "this host does not know the key");
    }
    Ok(())
}

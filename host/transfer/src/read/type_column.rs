//! The column `type`, which in many a file says what kind of thing a row is about.

use anyhow::{Result, bail};

use super::layout::Layout;
use super::record::{Place, Remarks};
use crate::quoting::quote;
use crate::value::Type;

/// What one reading of a file has found in the column. It must hold only types, or none.
#[derive(Default)]
pub struct TypeColumn {
    first_type: Option<Place>,
    first_other: Option<(Place, String)>,
}

impl TypeColumn {
    /// The type that `name` gives to the record at `place`, if it gives one.
    pub fn read(
        &mut self,
        name: &str,
        layout: &Layout,
        place: Place,
        remarks: &mut Remarks,
    ) -> Result<Option<Type>> {
        let r#type = Type::named(name);
        if r#type.is_some() {
            self.first_type.get_or_insert(place);
            layout.note_use("type", "names the type of the value", place, remarks);
        } else if self.first_other.is_none() {
            self.first_other = Some((place, quote(name)));
            remarks.general(format!("`type` is not kept: {} is no type of a value", quote(name)));
        }
        if let (Some(typed), Some((other, name))) = (self.first_type, &self.first_other) {
            bail!(
                "{name} in {other} is not one of the types text, integer, float, boolean and \
                 bytes, though {typed} has one\n  \
                 Mend it, or set the column aside with `--ignore-column type`."
            );
        }
        Ok(r#type)
    }
}

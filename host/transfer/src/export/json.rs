//! An entry as one line of JSON.

use ferrokv::Value;
use ferrokv::binary::Entry;
use serde::{Serialize, Serializer};

use crate::key::{KeyForm, hex};
use crate::value::text_form;

/// The field of an object that holds its key.
#[derive(Debug, Serialize)]
pub enum JsonKey<'a> {
    /// `key`
    #[serde(rename = "key")]
    Text(&'a str),
    /// `key_hex`. It stands in the place of `key`, so that no reader takes the digits for the key.
    #[serde(rename = "key_hex")]
    Hex(String),
}

impl<'a> JsonKey<'a> {
    /// Text where [`KeyForm::in_file`] gives that, and otherwise hex.
    pub fn new(key: &'a [u8], form: KeyForm) -> Self {
        form.in_file(key).map_or_else(|| Self::Hex(hex(key)), Self::Text)
    }
}

/// An entry as an object from which `import` gives it back exactly.
#[derive(Debug, Serialize)]
pub struct JsonLine<'a> {
    bucket: &'a str,
    #[serde(flatten)]
    key: JsonKey<'a>,
    r#type: &'static str,
    #[serde(serialize_with = "plain")]
    value: &'a Value,
    /// The sign and payload of a NaN that is not the usual one.
    #[serde(skip_serializing_if = "Option::is_none")]
    nan_bits: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    expires_at_ms: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    version: Option<u64>,
}

fn plain<S: Serializer>(value: &Value, serializer: S) -> Result<S::Ok, S::Error> {
    match *value {
        Value::Integer(integer) => serializer.serialize_i64(integer),
        Value::Float(float) if float.is_finite() => serializer.serialize_f64(float),
        Value::Boolean(boolean) => serializer.serialize_bool(boolean),
        _ => serializer.serialize_str(&text_form(value)),
    }
}

impl<'a> JsonLine<'a> {
    /// The line for `entry`, which lies in `bucket`.
    pub fn new(bucket: &'a str, entry: &'a Entry, form: KeyForm) -> Self {
        let Entry { key, value, expires_at_ms, .. } = entry;
        let nan_bits = match value {
            Value::Float(float) if float.is_nan() && float.to_bits() != f64::NAN.to_bits() => {
                Some(format!("{:016x}", float.to_bits()))
            }
            _ => None,
        };
        Self {
            bucket,
            key: JsonKey::new(key, form),
            r#type: value.type_name(),
            value,
            nan_bits,
            expires_at_ms: *expires_at_ms,
            version: None,
        }
    }

    /// The same with the commit that last wrote the key.
    #[must_use]
    pub fn with_version(self, version: u64) -> Self {
        Self { version: Some(version), ..self }
    }
}

//! An entry as one line of JSON.

use std::io::{self, Write};

use ferrokv::{Entry, Value};
use serde::{Serialize, Serializer};

use crate::value::text_form;

#[derive(Serialize)]
struct Line<'a> {
    bucket: &'a str,
    key: &'a str,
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

/// Writes an entry so that `import` gives it back exactly.
pub fn write_json_line(out: &mut impl Write, bucket: &str, entry: &Entry) -> io::Result<()> {
    write(out, bucket, entry, None)
}

/// The same, with the commit that last wrote the key.
pub fn write_versioned_json_line(
    out: &mut impl Write,
    bucket: &str,
    entry: &Entry,
) -> io::Result<()> {
    write(out, bucket, entry, Some(entry.version))
}

fn write(
    out: &mut impl Write,
    bucket: &str,
    entry: &Entry,
    version: Option<u64>,
) -> io::Result<()> {
    let Entry { key, value, expires_at_ms, .. } = entry;
    let nan_bits = match value {
        Value::Float(float) if float.is_nan() && float.to_bits() != f64::NAN.to_bits() => {
            Some(format!("{:016x}", float.to_bits()))
        }
        _ => None,
    };
    let r#type = value.type_name();
    let line =
        Line { bucket, key, r#type, value, nan_bits, expires_at_ms: *expires_at_ms, version };
    serde_json::to_writer(&mut *out, &line)?;
    out.write_all(b"\n")
}

//! JSON objects, one after another as `export` writes them, or in an array as Cloudflare has them.

use std::borrow::Cow;
use std::fmt;
use std::io::BufRead;

use anyhow::{Context, Result, anyhow, bail, ensure};
use ferrokv::{Expiry, Value};
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::record::{
    DEFAULT_BUCKET, Each, LONGEST_TEXT, Place, Reader, Record, Remarks, plain_name, plain_whole,
};
use super::text::{Text, TextFile};
use crate::quoting::quote;
use crate::value::Type;

pub struct Json(pub TextFile);

impl Reader for Json {
    fn read(&self, remarks: &mut Remarks, each: Each<'_>) -> Result<()> {
        let mut text = self.0.read()?;
        let mut in_array = false;
        let mut object = Vec::new();
        loop {
            let next = text.skip_spaces();
            let place = Place::Line(text.line());
            match (next.context(place)?, in_array) {
                (None, false) => return Ok(()),
                (None, true) => bail!("{place}: the file ends inside its array; is it cut short?"),
                (Some(b'{'), _) => {
                    let record = take_object(&mut text, &mut object, in_array)
                        .and_then(|()| parse(&object, place, remarks));
                    each(record.context(place)?, remarks)?;
                    continue;
                }
                (Some(b'['), false) | (Some(b']'), true) => in_array = !in_array,
                (Some(b','), _) => {}
                _ => bail!("{place}: expected a JSON object"),
            }
            text.consume(1);
        }
    }
}

/// Copies the text up to the brace that closes the object, or up to what shows that none will.
/// Whether it is valid is for the parser to say.
fn take_object(text: &mut Text<'_>, object: &mut Vec<u8>, in_array: bool) -> Result<()> {
    object.clear();
    let mut depth = 0_usize;
    let mut in_string = false;
    let mut previous = 0;
    loop {
        let bytes = text.fill_buf()?;
        let end = bytes.iter().position(|&byte| {
            match (in_string, std::mem::replace(&mut previous, byte), byte) {
                (true, _, b'\n') => return true,
                (true, b'\\', _) => previous = 0,
                (_, _, b'"') => in_string = !in_string,
                (false, b'\n', b'{') if !in_array => return true,
                (false, _, b'{') => depth += 1,
                (false, _, b'}') => depth -= 1,
                _ => {}
            }
            depth == 0
        });
        let taken = end.map_or(bytes.len(), |end| end + 1);
        object.extend_from_slice(&bytes[..taken]);
        text.consume(taken);
        if end.is_some() || taken == 0 {
            return Ok(());
        }
        ensure!(object.len() <= LONGEST_TEXT, "the object is larger than any that can be stored");
    }
}

fn parse(object: &[u8], place: Place, remarks: &mut Remarks) -> Result<Record> {
    let Members(members) = serde_json::from_slice(object).map_err(syntax)?;
    let mut fields = Fields::default();
    for (name, raw) in members.into_iter().filter(|(_, raw)| raw.get() != "null") {
        match fields.slot(&name) {
            Some(slot) => {
                ensure!(
                    slot.replace(raw.get()).is_none(),
                    "the field {} is there twice",
                    quote(&name)
                );
            }
            None => remarks.at(place, &format!("the field {} is not kept", quote(&name))),
        }
    }
    let bucket = fields.bucket.map(|raw| string(raw, "bucket")).transpose()?;
    Ok(Record {
        place,
        bucket: bucket.map_or_else(|| DEFAULT_BUCKET.into(), Cow::into_owned),
        key: string(fields.key.context("the object has no `key`")?, "key")?.into_owned(),
        value: fields.value()?,
        expiry: fields.expiry(place, remarks)?,
    })
}

/// The parser's message, less a position that counts from the start of the object.
fn syntax(error: serde_json::Error) -> anyhow::Error {
    let message = error.to_string();
    let cause = message.rsplit_once(" at line ").map_or(message.as_str(), |(cause, _)| cause);
    anyhow!("the object that starts here is not valid JSON: {cause}")
}

/// The JSON text of each known field. Numbers stay text until their type is known.
#[derive(Default)]
struct Fields<'a> {
    bucket: Option<&'a str>,
    key: Option<&'a str>,
    r#type: Option<&'a str>,
    value: Option<&'a str>,
    nan_bits: Option<&'a str>,
    base64: Option<&'a str>,
    expires_at_ms: Option<&'a str>,
    expiration: Option<&'a str>,
    expiration_ttl: Option<&'a str>,
}

impl<'a> Fields<'a> {
    fn slot(&mut self, name: &str) -> Option<&mut Option<&'a str>> {
        let is_plain = name.bytes().all(|byte| byte.is_ascii_lowercase());
        let name: Cow<'_, str> = if is_plain { name.into() } else { plain_name(name).into() };
        Some(match &*name {
            "bucket" => &mut self.bucket,
            "key" => &mut self.key,
            "type" => &mut self.r#type,
            "value" => &mut self.value,
            "nanbits" => &mut self.nan_bits,
            "base64" => &mut self.base64,
            "expiresatms" => &mut self.expires_at_ms,
            "expiration" => &mut self.expiration,
            "expirationttl" => &mut self.expiration_ttl,
            _ => return None,
        })
    }

    fn value(&self) -> Result<Value> {
        let raw = self.value.context("the object has no `value`")?;
        let own_type = match raw.as_bytes() {
            [b'"', ..] => Type::Text,
            [b't' | b'f', ..] => Type::Boolean,
            [b'{' | b'[', ..] => bail!("the value is an object or an array; make it a JSON string"),
            _ if raw.contains(['.', 'e', 'E']) => Type::Float,
            _ => Type::Integer,
        };
        let stated = self.r#type.map(|raw| Type::named(&string(raw, "type")?)).transpose()?;
        let r#type = match (stated, self.base64) {
            (stated, None | Some("false")) => stated.unwrap_or(own_type),
            (None | Some(Type::Bytes), Some("true")) => Type::Bytes,
            (_, Some("true")) => bail!("`base64` is true, but the type is not bytes"),
            _ => bail!("`base64` must be true or false"),
        };
        let value = match r#type {
            Type::Text | Type::Bytes => r#type.parse(&string(raw, "value")?)?,
            Type::Integer => r#type.parse(&plain_whole(&unquoted(raw)?))?,
            _ => r#type.parse(&unquoted(raw)?)?,
        };
        match (value, self.nan_bits) {
            (Value::Float(float), Some(bits)) if float.is_nan() => {
                let exact = u64::from_str_radix(&unquoted(bits)?, 16).map(f64::from_bits);
                let exact = exact.ok().filter(|float| float.is_nan());
                Ok(exact.context("`nan_bits` must be the 16 hex digits of a NaN")?.into())
            }
            (_, Some(_)) => bail!("there are `nan_bits`, but the value is not NaN"),
            (value, None) => Ok(value),
        }
    }

    fn expiry(&self, place: Place, remarks: &mut Remarks) -> Result<Expiry> {
        let whole = |raw: &str, name: &str| -> Result<u64> {
            plain_whole(&unquoted(raw)?)
                .parse()
                .map_err(|_| anyhow!("`{name}` is not a whole number from 0 up"))
        };
        let seconds = |raw, name| whole(raw, name).map(|seconds| seconds.saturating_mul(1000));
        Ok(match (self.expires_at_ms, self.expiration, self.expiration_ttl) {
            (None, None, None) => Expiry::Never,
            (Some(time), None, None) => Expiry::AtMs(whole(time, "expires_at_ms")?),
            (Some(_), ..) => bail!("`expires_at_ms` cannot stand beside another expiry"),
            (None, Some(time), None) => Expiry::AtMs(seconds(time, "expiration")?),
            (None, overruled, Some(lifetime)) => {
                if overruled.is_some() {
                    remarks.at(place, "`expiration` is not kept, since `expiration_ttl` is there");
                }
                let lifetime = seconds(lifetime, "expiration_ttl")?;
                ensure!(lifetime > 0, "`expiration_ttl` is 0; leave it out for a key that stays");
                Expiry::AfterMs(lifetime)
            }
        })
    }
}

fn string<'a>(raw: &'a str, name: &str) -> Result<Cow<'a, str>> {
    ensure!(raw.starts_with('"'), "`{name}` must be a JSON string");
    unquoted(raw)
}

/// The contents of a string, or any other JSON as it is.
fn unquoted(raw: &str) -> Result<Cow<'_, str>> {
    match raw.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(inner) if inner.contains('\\') => {
            serde_json::from_str(raw).map(Cow::Owned).map_err(syntax)
        }
        inner => Ok(inner.unwrap_or(raw).into()),
    }
}

/// All the members of an object. A map would hide a name that is there twice.
struct Members<'a>(Vec<(String, &'a RawValue)>);

impl<'a> Deserialize<'a> for Members<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Members<'a> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

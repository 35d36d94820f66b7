//! Makes a record of the fields of an object.

use anyhow::{Context, Result, bail, ensure};
use ferrokv_protocol::batch::Expiry;
use ferrokv_protocol::value::Value;

use super::scanner::{Item, Members, Scanner};
use crate::key::KeyForm;
use crate::quoting::quote;
use crate::read::layout::{Layout, NO_VALUE, is_named, parse_value};
use crate::read::number::Shifted;
use crate::read::record::{DEFAULT_BUCKET, Place, Record, Remarks};
use crate::read::type_column::TypeColumn;
use crate::value::Type;

/// Up to here, a float holds every whole number.
const EXACT_IN_A_FLOAT: u128 = 1 << f64::MANTISSA_DIGITS;

pub struct Fields<'a> {
    layout: &'a Layout,
    place: Place,
    /// The key of a record that is the member of a map.
    name: Option<String>,
    known: Known,
}

/// A field that is `null` counts as missing.
#[derive(Default)]
struct Known {
    key: Option<Item>,
    key_hex: Option<Item>,
    value: Option<Item>,
    has_null_value: bool,
    bucket: Option<Item>,
    r#type: Option<Item>,
    nan_bits: Option<Item>,
    base64: Option<Item>,
    expires_at_ms: Option<Item>,
    expiration: Option<Item>,
    expiration_ttl: Option<Item>,
}

impl<'a> Fields<'a> {
    pub fn new(layout: &'a Layout, place: Place) -> Self {
        Self { layout, place, name: None, known: Known::default() }
    }

    pub fn of_member(layout: &'a Layout, place: Place, name: String) -> Self {
        Self { name: Some(name), ..Self::new(layout, place) }
    }

    /// Reads what a map has under a name: the value, or an object of fields.
    pub fn read_member(&mut self, scanner: &mut Scanner<'_>, remarks: &mut Remarks) -> Result<()> {
        if scanner.text.skip_spaces()? == Some(b'{') {
            return self.read_object(scanner, remarks);
        }
        match scanner.item()? {
            Item::Null => self.known.has_null_value = true,
            Item::Nested => bail!(
                "the value is an array; if it holds the records, make it the whole of the file"
            ),
            item => self.known.value = Some(item),
        }
        Ok(())
    }

    pub fn read_object(&mut self, scanner: &mut Scanner<'_>, remarks: &mut Remarks) -> Result<()> {
        let mut members = Members::BeforeBrace;
        while scanner.has_member(&mut members)? {
            let name = scanner.name()?;
            let Some(slot) = self.slot(&name) else {
                if scanner.skip()? {
                    remarks.at(self.place, &format!("the field {} is not kept", quote(&name)));
                }
                continue;
            };
            match scanner.item()? {
                Item::Null => {
                    self.known.has_null_value |= is_named(&name, self.layout.value_name())
                }
                item => {
                    ensure!(
                        slot.replace(item).is_none(),
                        "the field {} is there twice",
                        quote(&name)
                    )
                }
            }
        }
        Ok(())
    }

    fn slot(&mut self, name: &str) -> Option<&mut Option<Item>> {
        let Self { layout, known, .. } = self;
        if layout.is_hex_key(name) && self.name.is_none() {
            return Some(&mut known.key_hex);
        }
        let slots = [
            (layout.key_name(), self.name.is_none().then_some(&mut known.key)),
            (layout.value_name(), Some(&mut known.value)),
        ];
        let further = [
            ("bucket", Some(&mut known.bucket)),
            ("type", layout.r#type.is_none().then_some(&mut known.r#type)),
            ("nan_bits", Some(&mut known.nan_bits)),
            ("base64", Some(&mut known.base64)),
            ("expires_at_ms", Some(&mut known.expires_at_ms)),
            ("expiration", Some(&mut known.expiration)),
            ("expiration_ttl", Some(&mut known.expiration_ttl)),
        ];
        let further = further.into_iter().filter(|_| !layout.ignores(name));
        slots.into_iter().chain(further).find(|(known, _)| is_named(name, known))?.1
    }

    /// Gives `None` for a record that is left out.
    pub fn into_record(
        mut self,
        types: &mut TypeColumn,
        remarks: &mut Remarks,
    ) -> Result<Option<Record>> {
        let Self { layout, place, .. } = self;
        let is_member = self.name.is_some();
        let key = match (self.name.take(), self.known.key.take(), self.known.key_hex.take()) {
            (Some(name), ..) => layout.keys.parse(&name)?,
            (None, Some(key), key_hex) => {
                if key_hex.is_some() {
                    remarks.at(place, "`key_hex` is not kept, since `key` is there");
                }
                layout.keys.parse(&name_in(key, layout.key_name())?)?
            }
            (None, None, Some(digits)) => KeyForm::Hex.parse(&name_in(digits, "key_hex")?)?,
            (None, None, None) => bail!(
                "the object has no `{}`\n  Name the fields with --key-column and --value-column, \
                 or give `--format map` if each member is a key.",
                layout.key_name().escape_debug()
            ),
        };
        let item = match self.known.value.take() {
            Some(item) => item,
            // So Cloudflare answers for a key that it does not have.
            None if is_member && self.known.has_null_value => {
                remarks.at(place, "a key whose value is null is left out");
                return Ok(None);
            }
            None if layout.skips("", place, remarks) => return Ok(None),
            None if self.known.has_null_value => bail!(NO_VALUE),
            None => bail!(
                "the object has no `{}`\n  Name the field with --value-column, or leave out such \
                 keys with --skip-empty.",
                layout.value_name().escape_debug()
            ),
        };
        if let Item::String(text) | Item::Number(text) = &item
            && layout.skips(text, place, remarks)
        {
            return Ok(None);
        }
        let stated = match self.known.r#type.take() {
            Some(name) => types.read(&text_of(name), layout, place, remarks)?,
            None => layout.r#type,
        };
        let bucket = self.known.bucket.take().map(|it| name_in(it, "bucket")).transpose()?;
        if bucket.is_some() {
            layout.note_use("bucket", "names the bucket of the key", place, remarks);
        }
        Ok(Some(Record {
            place,
            bucket: bucket.unwrap_or_else(|| DEFAULT_BUCKET.into()),
            key,
            value: self.value(item, stated)?,
            expiry: self.expiry(remarks)?,
        }))
    }

    fn value(&mut self, item: Item, stated: Option<Type>) -> Result<Value> {
        let own_type = match &item {
            Item::String(_) => Type::Text,
            Item::Boolean(_) => Type::Boolean,
            Item::Number(number) if number.contains(char::is_alphabetic) => Type::Float,
            Item::Number(number) if number.contains('.') => Type::Float,
            Item::Number(_) => Type::Integer,
            Item::Null | Item::Nested => {
                bail!("the value is an object or an array; make it a JSON string")
            }
        };
        let r#type = match (stated, &self.known.base64) {
            (stated, None | Some(Item::Boolean(false))) => stated.unwrap_or(own_type),
            (None | Some(Type::Bytes), Some(Item::Boolean(true))) => Type::Bytes,
            (_, Some(Item::Boolean(true))) => bail!("`base64` is true, but the type is not bytes"),
            _ => bail!("`base64` must be true or false"),
        };
        ensure!(r#type != Type::Bytes || own_type == Type::Text, "bytes must be a JSON string");
        let text = text_of(item);
        let whole = (r#type == Type::Integer).then(|| Shifted::new(&text, 0)).flatten();
        // No spreadsheet has rounded a number in JSON, but a float may have.
        let exact = whole.filter(|number| {
            !number.has_fraction
                && (!number.is_padded || number.whole.unsigned_abs() <= EXACT_IN_A_FLOAT)
        });
        let value = match exact.and_then(|number| i64::try_from(number.whole).ok()) {
            Some(integer) => integer.into(),
            None => parse_value(r#type, text)?,
        };
        match (value, self.known.nan_bits.take()) {
            (Value::Float(float), Some(bits)) if float.is_nan() => {
                let exact = u64::from_str_radix(&text_of(bits), 16).map(f64::from_bits);
                let exact = exact.ok().filter(|float| float.is_nan());
                Ok(exact.context("`nan_bits` must be the 16 hex digits of a NaN")?.into())
            }
            (_, Some(_)) => bail!("there are `nan_bits`, but the value is not NaN"),
            (value, None) => Ok(value),
        }
    }

    fn expiry(self, remarks: &mut Remarks) -> Result<Expiry> {
        let Self { layout, place, known, .. } = self;
        if known.expiration.is_some() && known.expiration_ttl.is_some() {
            remarks.at(place, "`expiration` is not kept, since `expiration_ttl` is there");
        }
        let mut time = |item, name, power| {
            layout.note_use(name, "says when the key expires", place, remarks);
            Shifted::new(&text_of(item), power).and_then(|time| time.milliseconds()).with_context(
                || {
                    format!(
                        "`{name}` is not a number from 0 up; `--ignore-column {name}` sets it aside"
                    )
                },
            )
        };
        Ok(match (known.expires_at_ms, known.expiration, known.expiration_ttl) {
            (None, None, None) => Expiry::Never,
            (Some(item), None, None) => Expiry::AtMs(time(item, "expires_at_ms", 0)?),
            (Some(_), ..) => bail!("`expires_at_ms` cannot stand beside another expiry"),
            (None, Some(item), None) => Expiry::AtMs(time(item, "expiration", 3)?),
            (None, _, Some(item)) => {
                let lifetime = time(item, "expiration_ttl", 3)?;
                ensure!(lifetime > 0, "`expiration_ttl` is 0; leave it out for a key that stays");
                Expiry::AfterMs(lifetime)
            }
        })
    }
}

/// A key or the name of a bucket. A number stands for itself, as it is written.
fn name_in(item: Item, field: &str) -> Result<String> {
    match item {
        Item::String(name) | Item::Number(name) => Ok(name),
        _ => bail!("`{}` must be a JSON string or a number", field.escape_debug()),
    }
}

fn text_of(item: Item) -> String {
    match item {
        Item::String(text) | Item::Number(text) => text,
        Item::Boolean(boolean) => boolean.to_string(),
        Item::Null => "null".into(),
        Item::Nested => "{...}".into(),
    }
}

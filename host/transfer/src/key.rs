//! Keys of any bytes, as people type and read them.

use std::borrow::Cow;

use anyhow::{Context, Result, bail, ensure};

use crate::quoting::{QUOTED, quote};

/// In CSV, what follows the name of the type in a row whose key is in hex. The first release
/// refuses such a row, and so cannot take the digits for the key.
pub const HEX_MARK: &str = "-hexkey";

/// How keys are written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum KeyForm {
    /// As they are. One that is not UTF-8 is printed escaped
    #[default]
    Text,
    /// Two digits for each byte, such as 00ff
    Hex,
    /// With backslashes, such as id\x00\xff, alone or within b"..."
    Escaped,
}

impl KeyForm {
    /// The key that `given` stands for.
    pub fn parse(self, given: &str) -> Result<Vec<u8>> {
        match self {
            Self::Text => Ok(given.into()),
            Self::Hex => parse_hex(given).with_context(|| {
                format!("the key {} is not hex; write two digits for each byte", quote(given))
            }),
            Self::Escaped => unescape(literal_contents(given).unwrap_or(given))
                .with_context(|| format!("cannot read the escaped key {}", quote(given))),
        }
    }

    /// `key` in this form. Text may still hold characters that steer a terminal.
    pub fn show(self, key: &[u8]) -> Cow<'_, str> {
        // Text that could be taken for an escaped key which is not text is escaped itself.
        let is_plain = |text| !literal_contents(text).is_some_and(|inside| inside.contains("\\x"));
        match self.text(key) {
            Some(text) if self == Self::Text && is_plain(text) => text.into(),
            _ if self == Self::Hex => hex(key).into(),
            _ => format!("b\"{}\"", key.escape_ascii()).into(),
        }
    }

    /// `key` in quotes for a message, cut short if it is long.
    pub fn quote(self, key: &[u8]) -> String {
        match self.text(key) {
            Some(text) => quote(text),
            None if self == Self::Hex => quote(&hex(key)),
            None if key.len() > QUOTED => format!("{}...", self.show(&key[..QUOTED])),
            None => self.show(key).into(),
        }
    }

    /// `key` as text, unless it is none or hex was asked for.
    pub fn text(self, key: &[u8]) -> Option<&str> {
        str::from_utf8(key).ok().filter(|_| self != Self::Hex)
    }

    /// `key` as the text for a file, if that is read back as `key` both in this form and as text.
    pub fn in_file(self, key: &[u8]) -> Option<&str> {
        let has_escapes = |text: &str| text.contains('\\') || literal_contents(text).is_some();
        self.text(key).filter(|text| self != Self::Escaped || !has_escapes(text))
    }
}

/// Two lower-case digits for each byte.
pub fn hex(key: &[u8]) -> String {
    let digits = key.iter().flat_map(|byte| [byte >> 4, byte & 0xf]);
    digits.filter_map(|digit| char::from_digit(digit.into(), 16)).collect()
}

/// Takes the forms in which programs print bytes and UUIDs: either case, `0x`, spaces, `-` and `:`.
fn parse_hex(given: &str) -> Option<Vec<u8>> {
    let digits = given.strip_prefix("0x").unwrap_or(given);
    let pairs = digits.split([' ', '-', ':']).flat_map(|group| group.as_bytes().chunks(2));
    let key: Vec<_> = pairs.map(byte_of).collect::<Option<_>>()?;
    // A sign is no separator, and separators alone are no key.
    (!digits.starts_with('-') && key.is_empty() == digits.is_empty()).then_some(key)
}

fn byte_of(pair: &[u8]) -> Option<u8> {
    let &[high, low] = pair else { return None };
    u8::try_from(char::from(high).to_digit(16)? << 4 | char::from(low).to_digit(16)?).ok()
}

fn literal_contents(text: &str) -> Option<&str> {
    text.strip_prefix("b\"")?.strip_suffix('"')
}

fn unescape(mut rest: &str) -> Result<Vec<u8>> {
    let mut key = Vec::new();
    while let Some((plain, escape)) = rest.split_once('\\') {
        key.extend(plain.bytes());
        let mut letters = escape.chars();
        let letter = letters.next().context("it ends in a backslash; write two for one")?;
        rest = letters.as_str();
        match letter {
            '\\' => key.push(b'\\'),
            '"' => key.push(b'"'),
            '\'' => key.push(b'\''),
            'n' => key.push(b'\n'),
            'r' => key.push(b'\r'),
            't' => key.push(b'\t'),
            '0' => {
                let is_octal = rest.starts_with(|next: char| next.is_digit(8));
                ensure!(!is_octal, "\\0 before a digit looks like octal; write \\x00");
                key.push(0);
            }
            'x' => {
                let byte = rest.as_bytes().get(..2).and_then(byte_of);
                key.push(byte.context("\\x takes two hex digits")?);
                rest = &rest[2..];
            }
            'u' => {
                let (letter, after) = code_point(rest).context("\\u takes a form like \\u{e9}")?;
                key.extend(letter.encode_utf8(&mut [0; 4]).bytes());
                rest = after;
            }
            other => {
                bail!("\\{other} is no escape; write \\\\ for a backslash, or \\xNN for a byte")
            }
        }
    }
    key.extend(rest.bytes());
    Ok(key)
}

/// The character that `text` starts by naming in braces, and what follows those.
fn code_point(text: &str) -> Option<(char, &str)> {
    let (digits, after) = text.strip_prefix('{')?.split_once('}')?;
    Some((char::from_u32(u32::from_str_radix(digits, 16).ok()?)?, after))
}

#[cfg(test)]
mod tests {
    use super::KeyForm::{Escaped, Hex, Text};

    #[test]
    fn every_key_comes_back_from_how_it_is_shown() {
        let mut keys: Vec<Vec<u8>> = (0..=255).map(|byte| vec![0xff, byte, b'7']).collect();
        keys.extend([&b""[..], br#"b"\xff""#, br#"b"""#, "é\\".as_bytes()].map(Vec::from));
        for key in keys {
            assert_eq!(Hex.parse(&Hex.show(&key)).unwrap(), key);
            assert_eq!(Escaped.parse(&Escaped.show(&key)).unwrap(), key);
        }
    }

    #[test]
    fn text_is_never_shown_as_a_key_of_bytes_is() {
        assert_eq!(Text.show(b"\xff"), r#"b"\xff""#);
        assert_eq!(Text.show(br#"b"\xff""#), r#"b"b\"\\xff\"""#);
        assert_eq!(Text.show(br"\xff"), r"\xff");
    }

    #[test]
    fn keys_are_read_as_other_programs_print_them_or_refused() {
        for given in ["00ffab", "0x00FFAB", "00 ff ab", "00ff-ab", "00:ff:ab"] {
            assert_eq!(Hex.parse(given).unwrap(), [0, 0xff, 0xab]);
        }
        for given in ["0", "0-0ff", "+f", "-12", " ", "éé", "0g"] {
            assert!(Hex.parse(given).is_err(), "{given}");
        }
        assert_eq!(Escaped.parse(r"é\0\u{1b}\xFF").unwrap(), b"\xc3\xa9\0\x1b\xff");
        for given in ["\\", r"\q", r"\xf", r"\xé", r"\012", r"\u{d800}", r"\u{1", r"\u00e9"] {
            assert!(Escaped.parse(given).is_err(), "{given}");
        }
    }
}

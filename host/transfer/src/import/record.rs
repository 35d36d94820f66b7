//! What every format is read into.

use std::fmt;

use anyhow::Result;
use ferrokv::{Expiry, Value, limits};

/// The bucket of a record whose file names none.
pub const DEFAULT_BUCKET: &str = "default";
/// The most text that one record can take: the largest value, all in JSON's `\u0000` form.
pub const LONGEST_TEXT: usize = 7 * limits::VALUE;
/// A file could have another unknown field on every line.
const MOST_REMARKS: usize = 20;

/// A file in one of the formats.
pub trait Reader {
    /// Goes through the file from its start. An error names its place.
    fn read(&self, remarks: &mut Remarks, each: Each<'_>) -> Result<()>;
}

pub type Each<'a> = &'a mut dyn FnMut(Record, &mut Remarks) -> Result<()>;

pub struct Record {
    pub place: Place,
    pub bucket: String,
    pub key: String,
    pub value: Value,
    pub expiry: Expiry,
}

impl Record {
    pub fn check_limits(&self) -> ferrokv::Result<()> {
        limits::check_bucket_name(&self.bucket)?;
        limits::check_key(&self.key)?;
        limits::check_value_size(limits::value_size(&self.value))
    }

    /// About the bytes that it takes in memory.
    pub fn weight(&self) -> usize {
        size_of::<Self>() + self.bucket.len() + self.key.len() + limits::value_size(&self.value)
    }
}

/// Where in its file a record is, counting from 1.
#[derive(Clone, Copy, Debug)]
pub enum Place {
    Line(u64),
    Row(u64),
}

impl fmt::Display for Place {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(number) => write!(formatter, "line {number}"),
            Self::Row(number) => write!(formatter, "row {number}"),
        }
    }
}

/// The name of a field or column, whatever its letter case and its spaces, `_` and `-`.
pub fn plain_name(name: &str) -> String {
    let counts =
        |letter: &char| !letter.is_whitespace() && !matches!(letter, '_' | '-' | '\u{feff}');
    name.chars().filter(counts).flat_map(char::to_lowercase).collect()
}

/// A whole number without the `.0` or the exponent that a program working in floats gave it.
///
/// One with fewer digits than its exponent calls for may have been rounded, so it stays as it is.
pub fn plain_whole(number: &str) -> String {
    let plain = || {
        let (digits, exponent) = number.split_once(['e', 'E']).unwrap_or((number, "0"));
        let (whole, fraction) = digits.split_once('.')?;
        let (shifted, rest) = fraction.split_at_checked(exponent.parse().ok()?)?;
        rest.bytes().all(|digit| digit == b'0').then(|| format!("{whole}{shifted}"))
    };
    plain().unwrap_or_else(|| number.into())
}

/// What the user should know about an import that went through.
#[derive(Default)]
pub struct Remarks {
    general: Vec<String>,
    placed: Vec<PlacedRemark>,
    overflowed: bool,
}

struct PlacedRemark {
    text: String,
    first: Place,
    /// How many other places it holds for.
    further: u64,
}

impl Remarks {
    pub fn general(&mut self, remark: impl Into<String>) {
        self.general.push(remark.into());
    }

    pub fn at(&mut self, place: Place, remark: &str) {
        if let Some(known) = self.placed.iter_mut().find(|known| known.text == remark) {
            known.further += 1;
        } else if self.placed.len() < MOST_REMARKS {
            self.placed.push(PlacedRemark { text: remark.into(), first: place, further: 0 });
        } else {
            self.overflowed = true;
        }
    }

    pub fn into_lines(self) -> impl Iterator<Item = String> {
        let placed =
            self.placed.into_iter().map(|PlacedRemark { text, first, further }| match further {
                0 => format!("{first}: {text}"),
                _ => format!("{first} and {further} more: {text}"),
            });
        let rest = self.overflowed.then(|| "further notes like these are left out".into());
        self.general.into_iter().chain(placed).chain(rest)
    }
}

//! Makes records of rows.

use std::mem::take;

use anyhow::{Context, Result, bail, ensure};
use ferrokv_protocol::batch::Expiry;
use ferrokv_protocol::value::Value;

use super::decimal::Numbers;
use super::header::Header;
use super::rows::{Cell, Row, Rows};
use crate::formula;
use crate::key::{HEX_MARK, KeyForm};
use crate::quoting::quote;
use crate::read::layout::{Layout, is_named, parse_value};
use crate::read::number::Shifted;
use crate::read::record::{DEFAULT_BUCKET, Each, Place, Reader, Record, Remarks};
use crate::read::text::{Text, TextFile};
use crate::read::type_column::TypeColumn;
use crate::value::Type;

pub struct Table {
    file: TextFile,
    header: Header,
    layout: Layout,
    numbers: Numbers,
}

impl Table {
    /// Reads all of the file if it may have floats, to learn how it writes them.
    pub fn new(file: TextFile, header: Header, layout: Layout) -> Result<Self> {
        let mut numbers = Numbers::new(layout.decimal, header.delimiter);
        let mut table = Self { file, header, layout, numbers };
        let Self { header, layout, .. } = &table;
        if layout.r#type.map_or(header.r#type.is_some(), |it| it == Type::Float) {
            table.each_row(|row, _| {
                let r#type = layout.r#type.or_else(|| Type::named(row.filled(header.r#type)?));
                if let (Some(Type::Float), Some(text)) = (r#type, row.filled(Some(header.value))) {
                    numbers.learn_from(text);
                }
                Ok(())
            })?;
        }
        table.numbers = numbers;
        Ok(table)
    }

    /// Gives each row with the form of its key. Returns the text, which has been read to its end.
    fn each_row(&self, mut each: impl FnMut(Row, KeyForm) -> Result<()>) -> Result<Text<'_>> {
        let mut rows = Rows::new(self.file.read(), self.header.delimiter);
        rows.skip_to(self.header.data_line)?;
        while let Some(mut row) = rows.next()? {
            // Someone who types `key, value` means no value to start with a space.
            if self.header.row.as_ref().is_some_and(|header| header.is_spaced) && row.is_spaced {
                row.unspace();
            }
            let key_form = self.take_marks(&mut row);
            each(row, key_form)?;
        }
        Ok(rows.text)
    }

    /// Takes off the marks and guards that `export` has put on a row, and tells how its key is written.
    fn take_marks(&self, row: &mut Row) -> KeyForm {
        let Self { header, layout, .. } = self;
        let Some(cell) = header.marks.and_then(|index| row.cells.get_mut(index)) else {
            return layout.keys;
        };
        let (name, is_guarded) = strip_mark(cell.text.trim(), formula::MARK);
        let (name, is_hex) = strip_mark(name, HEX_MARK);
        if !(is_guarded || is_hex) || Type::named(name).is_none() {
            return layout.keys;
        }
        cell.text = name.into();
        if is_guarded {
            row.cells.iter_mut().for_each(|cell| formula::unguard(&mut cell.text));
        }
        if is_hex && header.marks_cover_key { KeyForm::Hex } else { layout.keys }
    }

    /// Gives `None` for a row that is left out.
    fn record(
        &self,
        mut row: Row,
        key_form: KeyForm,
        types: &mut TypeColumn,
        remarks: &mut Remarks,
    ) -> Result<Option<Record>> {
        let Self { header, layout, .. } = self;
        let place = Place::Line(row.line);
        header.check(&row)?;
        if layout.skips(row.filled(Some(header.value)).unwrap_or_default(), place, remarks) {
            return Ok(None);
        }
        let (Some(key), Some(value)) = (row.cells.get(header.key), row.cells.get(header.value))
        else {
            let first = row.filled(Some(0)).unwrap_or_default();
            ensure!(!first.starts_with("```"), "remove the code fence");
            bail!(
                "the row has {} of {} columns, and starts with {}",
                row.cells.len(),
                header.width,
                quote(first)
            );
        };
        ensure!(
            key.quoted || !key.text.trim().is_empty(),
            "the key is empty; if this is a row of units or totals, remove it"
        );
        let stated = match row.filled(header.r#type) {
            Some(name) => types.read(name, layout, place, remarks)?,
            None => layout.r#type,
        };
        let r#type = stated.unwrap_or(Type::Text);
        let bucket =
            header.bucket.and_then(|index| row.cells.get(index)).filter(|it| !it.text.is_empty());
        if bucket.is_some() {
            layout.note_use("bucket", "names the bucket of the key", place, remarks);
        }
        let is_padded = |cell: &Cell| !cell.quoted && cell.text.trim() != cell.text;
        if is_padded(key)
            || bucket.is_some_and(is_padded)
            || (r#type == Type::Text && is_padded(value))
        {
            remarks.at(place, "a cell starts or ends with a space, which is kept");
        }
        if ["total", "totals", "sum"].iter().any(|name| is_named(&key.text, name)) {
            remarks.at(place, "this looks like a row of totals, and is stored like any other");
        }
        Ok(Some(Record {
            place,
            bucket: bucket.map_or(DEFAULT_BUCKET, |cell| &cell.text).into(),
            key: key_form.parse(&key.text)?,
            expiry: self.expiry(&row, remarks)?,
            value: self.value(r#type, take(&mut row.cells[header.value].text))?,
        }))
    }

    fn expiry(&self, row: &Row, remarks: &mut Remarks) -> Result<Expiry> {
        let Some(text) = row.filled(self.header.expires_at_ms) else { return Ok(Expiry::Never) };
        let place = Place::Line(row.line);
        self.layout.note_use("expires_at_ms", "says when the key expires", place, remarks);
        let time = unrounded(&self.numbers.standard_form(text, Type::Integer)?)?;
        let time = time.and_then(|time| time.milliseconds());
        time.map(Expiry::AtMs)
            .with_context(|| format!("{} is not a time in milliseconds", quote(text)))
    }

    fn value(&self, r#type: Type, text: String) -> Result<Value> {
        if !matches!(r#type, Type::Integer | Type::Float) {
            return parse_value(r#type, text);
        }
        let text = self.numbers.standard_form(&text, r#type)?;
        if r#type == Type::Integer
            && let Some(Shifted { whole, has_fraction: false, .. }) = unrounded(&text)?
            && let Ok(integer) = i64::try_from(whole)
        {
            return Ok(integer.into());
        }
        parse_value(r#type, text)
    }
}

/// `name` less the `mark` at its end, and whether that was there.
fn strip_mark<'a>(name: &'a str, mark: &str) -> (&'a str, bool) {
    name.strip_suffix(mark).map_or((name, false), |rest| (rest, true))
}

/// The number, if it is one. A spreadsheet saves a long one as it shows it, less its last digits.
fn unrounded(text: &str) -> Result<Option<Shifted>> {
    let number = Shifted::new(text, 0);
    ensure!(
        !number.as_ref().is_some_and(|number| number.is_padded),
        "{} is not an integer with all its digits; have the spreadsheet show them, and save it again",
        quote(text)
    );
    Ok(number)
}

impl Reader for Table {
    fn read(&self, remarks: &mut Remarks, each: Each<'_>) -> Result<()> {
        let mut types = TypeColumn::default();
        let text = self.each_row(|row, key_form| {
            let place = Place::Line(row.line);
            match self.record(row, key_form, &mut types, remarks).context(place)? {
                Some(record) => each(record, remarks),
                None => Ok(()),
            }
        })?;
        text.finish(remarks);
        Ok(())
    }
}

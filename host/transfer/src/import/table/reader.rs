//! Makes records of rows.

use anyhow::{Context, Result, anyhow, bail, ensure};
use ferrokv::{Expiry, Value};

use super::decimal::Numbers;
use super::header::Header;
use super::layout::Layout;
use super::rows::{Cell, Row, Rows};
use crate::import::record::{
    DEFAULT_BUCKET, Each, Place, Reader, Record, Remarks, plain_name, plain_whole,
};
use crate::import::text::TextFile;
use crate::quoting::quote;
use crate::value::Type;

pub struct Table {
    file: TextFile,
    header: Header,
    r#type: Type,
    numbers: Numbers,
}

impl Table {
    pub fn open(
        file: TextFile,
        delimiters: &[char],
        layout: Layout,
        remarks: &mut Remarks,
    ) -> Result<Self> {
        let header = Header::find(&file, delimiters, &layout, remarks)?;
        let mut numbers = Numbers::new(layout.decimal, header.delimiter);
        let r#type = layout.r#type.unwrap_or(Type::Text);
        let mut table = Self { file, header, r#type, numbers };
        if r#type == Type::Float || table.header.r#type.is_some() {
            table.each_row(|row| {
                if let (Ok(Type::Float), Some(cell)) =
                    (table.type_of(&row), row.cell(table.header.value))
                {
                    numbers.learn_from(&cell.text);
                }
                Ok(())
            })?;
            table.numbers = numbers;
        }
        Ok(table)
    }

    fn each_row(&self, mut each: impl FnMut(Row) -> Result<()>) -> Result<()> {
        let mut rows = Rows::new(self.file.read()?, self.header.delimiter);
        rows.skip_lines(self.header.last_line)?;
        while let Some(mut row) = rows.next()? {
            // Someone who types `key, value` means no value to start with a space.
            if self.header.row.as_ref().is_some_and(|header| header.is_spaced) && row.is_spaced {
                row.unspace();
            }
            each(row)?;
        }
        Ok(())
    }

    fn type_of(&self, row: &Row) -> Result<Type> {
        row.filled(self.header.r#type).map_or(Ok(self.r#type), |name| {
            Type::named(name).map_err(|error| anyhow!("{error}; --type sets this column aside"))
        })
    }

    fn record(&self, row: &Row, remarks: &mut Remarks) -> Result<Record> {
        let header = &self.header;
        let place = Place::Line(row.line);
        header.check(row)?;
        let (Some(key), Some(value)) = (row.cell(header.key), row.cell(header.value)) else {
            bail!("the row has {} of {} columns", row.cells.len(), header.width);
        };
        ensure!(key.quoted || !key.text.trim().is_empty(), "the key is empty");
        let r#type = self.type_of(row)?;
        let bucket =
            header.bucket.and_then(|index| row.cell(index)).filter(|cell| !cell.text.is_empty());
        let is_padded = |cell: &Cell| !cell.quoted && cell.text.trim() != cell.text;
        if is_padded(key)
            || bucket.is_some_and(is_padded)
            || (r#type == Type::Text && is_padded(value))
        {
            remarks.at(place, "a cell starts or ends with a space, which is kept");
        }
        if ["total", "totals", "sum"].contains(&plain_name(&key.text).as_str()) {
            remarks.at(place, "this looks like a row of totals, and is stored like any other");
        }
        let expiry = row.filled(header.expires_at_ms).map(|time| {
            let digits = plain_whole(&self.numbers.standard_form(time, Type::Integer)?);
            digits.parse().map_err(|_| anyhow!("{} is not a time in milliseconds", quote(time)))
        });
        Ok(Record {
            place,
            bucket: bucket.map_or(DEFAULT_BUCKET, |cell| &cell.text).into(),
            key: key.text.clone(),
            value: self.value(r#type, &value.text)?,
            expiry: expiry.transpose()?.map_or(Expiry::Never, Expiry::AtMs),
        })
    }

    fn value(&self, r#type: Type, text: &str) -> Result<Value> {
        match r#type {
            Type::Integer => r#type.parse(&plain_whole(&self.numbers.standard_form(text, r#type)?)),
            Type::Float => r#type.parse(&self.numbers.standard_form(text, r#type)?),
            _ => r#type.parse(text),
        }
    }
}

impl Reader for Table {
    fn read(&self, remarks: &mut Remarks, each: Each<'_>) -> Result<()> {
        self.each_row(|row| {
            each(self.record(&row, remarks).context(Place::Line(row.line))?, remarks)
        })
    }
}

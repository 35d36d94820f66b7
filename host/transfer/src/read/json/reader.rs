//! Finds the records in a JSON file.

use anyhow::{Context, Result, bail};

use super::fields::Fields;
use super::scanner::{Members, Scanner};
use crate::quoting::quote;
use crate::read::layout::{Layout, is_named};
use crate::read::record::{Each, Reader, Remarks};
use crate::read::text::TextFile;
use crate::read::type_column::TypeColumn;

/// What the objects of a file stand for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    /// `{"key": "a", "value": 1}`, one after another or in an array.
    Records,
    /// `{"a": 1}` or `{"a": {"value": 1}}`.
    Map,
}

impl Shape {
    /// A file is a map if it is one object, and that has no field for a key or a value.
    pub fn of(file: &TextFile, layout: &Layout, remarks: &mut Remarks) -> Result<Self> {
        let mut scanner = Scanner::new(file.read());
        if layout.key_column.is_some() || scanner.text.skip_spaces()? != Some(b'{') {
            return Ok(Self::Records);
        }
        let is_map = is_one_map(&mut scanner, layout).with_context(|| scanner.text.place())?;
        if is_map {
            remarks.general("the file is one JSON object, so each of its members is a key");
        }
        Ok(if is_map { Self::Map } else { Self::Records })
    }
}

fn is_one_map(scanner: &mut Scanner<'_>, layout: &Layout) -> Result<bool> {
    let mut members = Members::BeforeBrace;
    while scanner.has_member(&mut members)? {
        scanner.start_record();
        let name = scanner.name()?;
        let is_field = is_named(&name, layout.key_name()) || is_named(&name, layout.value_name());
        if is_field && scanner.text.skip_spaces()? != Some(b'{') {
            return Ok(false);
        }
        scanner.skip()?;
    }
    Ok(!matches!(scanner.text.skip_spaces()?, Some(b'{' | b',')))
}

pub struct Json {
    file: TextFile,
    shape: Shape,
    layout: Layout,
}

impl Json {
    pub fn new(file: TextFile, shape: Shape, layout: Layout) -> Self {
        Self { file, shape, layout }
    }
}

impl Reader for Json {
    fn read(&self, remarks: &mut Remarks, each: Each<'_>) -> Result<()> {
        let scanner = Scanner::new(self.file.read());
        let types = TypeColumn::default();
        let mut pass = Pass { scanner, types, layout: &self.layout, remarks, each };
        let mut in_array = false;
        loop {
            let next = pass.scanner.text.skip_spaces();
            let place = pass.scanner.text.place();
            match (next.context(place)?, in_array) {
                (None, false) => break,
                (None, true) => bail!("{place}: the file ends inside its array; is it cut short?"),
                (Some(b'{'), _) if self.shape == Shape::Map => pass.map()?,
                (Some(b'{'), _) => pass.record()?,
                (Some(b'['), false) | (Some(b']'), true) => {
                    in_array = !in_array;
                    pass.scanner.text.consume(1);
                }
                (Some(b','), _) => pass.scanner.text.consume(1),
                _ => pass.between_objects().context(place)?,
            }
        }
        pass.scanner.text.finish(pass.remarks);
        Ok(())
    }
}

/// One reading of the file.
struct Pass<'a, 'b> {
    scanner: Scanner<'a>,
    types: TypeColumn,
    layout: &'a Layout,
    remarks: &'a mut Remarks,
    each: Each<'b>,
}

impl Pass<'_, '_> {
    fn record(&mut self) -> Result<()> {
        let place = self.scanner.text.place();
        self.scanner.start_record();
        let mut fields = Fields::new(self.layout, place);
        fields.read_object(&mut self.scanner, self.remarks).context(place)?;
        match fields.into_record(&mut self.types, self.remarks).context(place)? {
            Some(record) => (self.each)(record, self.remarks),
            None => Ok(()),
        }
    }

    fn map(&mut self) -> Result<()> {
        let mut members = Members::BeforeBrace;
        while self.scanner.has_member(&mut members).with_context(|| self.scanner.text.place())? {
            let place = self.scanner.text.place();
            self.scanner.start_record();
            let key = self.scanner.name().context(place)?;
            let about = format!("{place}, key {}", quote(&key));
            let mut fields = Fields::of_member(self.layout, place, key);
            let read = fields.read_member(&mut self.scanner, self.remarks);
            let record = read.and_then(|()| fields.into_record(&mut self.types, self.remarks));
            if let Some(record) = record.context(about)? {
                (self.each)(record, self.remarks)?;
            }
        }
        Ok(())
    }

    /// Moves past what may stand there, or refuses it.
    fn between_objects(&mut self) -> Result<()> {
        let Self { scanner, .. } = self;
        if scanner.text.take_byte_order_mark()? {
            return Ok(());
        }
        scanner.start_record();
        match scanner.word()?.as_str() {
            // `wrangler kv bulk get` ends its output with this.
            "Success" if scanner.text.take(b'!')? => Ok(()),
            "" => Err(scanner.unexpected("a JSON object")),
            word => bail!("expected a JSON object, but found {}", quote(word)),
        }
    }
}

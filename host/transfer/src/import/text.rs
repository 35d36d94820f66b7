//! A text file in any encoding, read as UTF-8. No byte is ever replaced without a word.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek};

use anyhow::{Result, bail};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::record::Remarks;

const CHUNK: usize = 64 << 10;

pub struct TextFile {
    file: File,
    encoding: &'static Encoding,
}

impl TextFile {
    /// Takes the encoding that the file marks, or else the one `stated`, or else looks at its bytes.
    pub fn new(
        mut file: File,
        stated: Option<&'static Encoding>,
        remarks: &mut Remarks,
    ) -> Result<Self> {
        let mut start = Vec::new();
        file.rewind()?;
        (&file).take(4).read_to_end(&mut start)?;
        let marked = Encoding::for_bom(&start).map(|(encoding, _)| encoding);
        let encoding = match (marked.or(stated), start.as_slice()) {
            (_, [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff]) => bail!("it is UTF-32; save it as UTF-8"),
            (Some(encoding), _) => encoding,
            (None, [1..=0xff, 0, ..]) => UTF_16LE,
            (None, [0, 1..=0xff, ..]) => UTF_16BE,
            (None, _) => eight_bit_encoding(&file, remarks)?,
        };
        Ok(Self { file, encoding })
    }

    /// The text from its start. The readers of one file share a position, so use one at a time.
    pub fn read(&self) -> io::Result<Text<'_>> {
        (&self.file).rewind()?;
        Ok(Text {
            raw: BufReader::with_capacity(CHUNK, &self.file),
            decoder: self.encoding.new_decoder_with_bom_removal(),
            state: State::Going,
            decoded: Vec::new(),
            consumed: 0,
            line: 1,
        })
    }
}

/// UTF-8 if all of the file is, and Windows-1252 if none of what lies beyond ASCII is.
fn eight_bit_encoding(mut file: &File, remarks: &mut Remarks) -> Result<&'static Encoding> {
    file.rewind()?;
    let mut line = 1;
    let mut valid_line = None;
    let mut invalid_line = None;
    let mut bytes = Vec::new();
    loop {
        let is_last = file.take(CHUNK as u64).read_to_end(&mut bytes)? == 0;
        // The last character may be cut in two, so it waits for the next round.
        let starts_character = |byte: &u8| byte & 0xc0 != 0x80;
        let tail = bytes.iter().rev().take(4).position(starts_character).filter(|_| !is_last);
        let whole = bytes.len() - tail.map_or(0, |back| back + 1);
        for chunk in bytes[..whole].utf8_chunks() {
            let valid = chunk.valid().as_bytes();
            if valid_line.is_none() && !valid.is_ascii() {
                valid_line = Some(line + line_breaks(&valid[..Encoding::ascii_valid_up_to(valid)]));
            }
            line += line_breaks(valid);
            if !chunk.invalid().is_empty() {
                invalid_line.get_or_insert(line);
            }
        }
        bytes.drain(..whole);
        match (valid_line, invalid_line) {
            (Some(valid), Some(invalid)) => bail!(
                "line {invalid} has bytes that are not UTF-8, and line {valid} some that are; \
                 mend the file, or name its encoding with --encoding"
            ),
            _ if !is_last => {}
            (_, None) => return Ok(UTF_8),
            (None, Some(line)) => {
                remarks.general(format!(
                    "line {line} is not UTF-8, so the file was read as Windows-1252; \
                     --encoding names another encoding"
                ));
                return Ok(WINDOWS_1252);
            }
        }
    }
}

fn line_breaks(bytes: &[u8]) -> u64 {
    bytes.iter().filter(|&&byte| byte == b'\n').count() as u64
}

pub struct Text<'a> {
    raw: BufReader<&'a File>,
    decoder: Decoder,
    state: State,
    decoded: Vec<u8>,
    consumed: usize,
    line: u64,
}

/// What comes after the text that is decoded already.
enum State {
    Going,
    Malformed,
    Ended,
}

impl Text<'_> {
    /// The line of the next byte.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// Moves on to the next byte that is not white space, and returns it without taking it.
    pub fn skip_spaces(&mut self) -> io::Result<Option<u8>> {
        loop {
            match self.fill_buf()?.first().copied() {
                Some(byte) if byte.is_ascii_whitespace() => self.consume(1),
                other => return Ok(other),
            }
        }
    }

    fn decode(&mut self) -> io::Result<()> {
        let raw = self.raw.fill_buf()?;
        let is_last = raw.is_empty();
        self.decoded.resize(CHUNK, 0);
        let (result, read, written) =
            self.decoder.decode_to_utf8_without_replacement(raw, &mut self.decoded, is_last);
        self.raw.consume(read);
        self.decoded.truncate(written);
        self.consumed = 0;
        self.state = match result {
            DecoderResult::Malformed(..) => State::Malformed,
            DecoderResult::InputEmpty if is_last => State::Ended,
            _ => State::Going,
        };
        Ok(())
    }
}

impl BufRead for Text<'_> {
    #[inline]
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.consumed == self.decoded.len() {
            match self.state {
                State::Going => self.decode()?,
                State::Ended => break,
                State::Malformed => {
                    let encoding = self.decoder.encoding().name();
                    return Err(io::Error::other(format!("the text is not valid {encoding}")));
                }
            }
        }
        Ok(&self.decoded[self.consumed..])
    }

    #[inline]
    fn consume(&mut self, amount: usize) {
        self.line += line_breaks(&self.decoded[self.consumed..][..amount]);
        self.consumed += amount;
    }
}

impl Read for Text<'_> {
    #[inline]
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let amount = self.fill_buf()?.read(buffer)?;
        self.consume(amount);
        Ok(amount)
    }
}

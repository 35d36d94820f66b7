//! A text file in any encoding, read as UTF-8. No byte is ever replaced without a word.

use anyhow::{Result, bail};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::input::Input;
use super::record::{Place, Remarks};

const CHUNK: usize = 16 << 10;

/// An input, and what is known of its encoding.
pub struct TextFile {
    input: Box<dyn Input>,
    /// With none, it is UTF-8 or Windows-1252, as its bytes will show.
    encoding: Option<&'static Encoding>,
}

impl TextFile {
    /// Takes the encoding that the file marks, or else the one `stated`, or else looks at its bytes.
    pub fn new(input: Box<dyn Input>, stated: Option<&'static Encoding>) -> Result<Self> {
        let start = input.start(4)?;
        let marked = Encoding::for_bom(&start).map(|(encoding, _)| encoding);
        let encoding = match (marked.or(stated), start.as_slice()) {
            (_, [0x1f, 0x8b, ..]) => bail!("it is compressed; pipe it through `gzip -dc`"),
            (_, [b'P', b'K', 3, 4] | [0xd0, 0xcf, 0x11, 0xe0]) => {
                bail!("it is a spreadsheet or a zip archive; save the sheet as CSV")
            }
            (_, [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff]) => bail!("it is UTF-32; save it as UTF-8"),
            (Some(encoding), _) => Some(encoding),
            (None, [1..=0xff, 0, ..]) => Some(UTF_16LE),
            (None, [0, 1..=0xff, ..]) => Some(UTF_16BE),
            (None, _) => None,
        };
        Ok(Self { input, encoding })
    }

    /// The text from its start.
    pub(super) fn read(&self) -> Text<'_> {
        Text {
            input: &*self.input,
            offset: 0,
            raw: Vec::new(),
            decoding: match self.encoding {
                Some(encoding) => Decoding::Known(encoding.new_decoder_with_bom_removal()),
                None => Decoding::Undecided,
            },
            state: State::Going,
            decoded: Vec::new(),
            consumed: 0,
            line: 1,
            previous: 0,
        }
    }
}

/// One reading of a [`TextFile`].
pub struct Text<'a> {
    input: &'a dyn Input,
    offset: u64,
    /// Read, but not yet decoded.
    raw: Vec<u8>,
    decoding: Decoding,
    state: State,
    decoded: Vec<u8>,
    consumed: usize,
    line: u64,
    /// The last byte that was consumed.
    previous: u8,
}

/// An unmarked file is UTF-8 if all of it is, and Windows-1252 if nothing in it beyond ASCII is UTF-8.
enum Decoding {
    Known(Decoder),
    /// All has been ASCII so far.
    Undecided,
    Utf8 {
        since_line: u64,
    },
    Windows {
        since_line: u64,
    },
}

/// What comes after the text that is decoded already.
enum State {
    Going,
    Refused(String),
    Ended,
}

impl Text<'_> {
    /// The line of the next byte.
    pub fn line(&self) -> u64 {
        self.line
    }

    pub fn place(&self) -> Place {
        Place::Line(self.line)
    }

    /// The next bytes, which are none only at the end. They do not end inside a character.
    #[inline]
    pub fn ahead(&mut self) -> Result<&[u8]> {
        while self.consumed == self.decoded.len() {
            match &self.state {
                State::Going => self.decode()?,
                State::Ended => break,
                State::Refused(cause) => bail!("{cause}"),
            }
        }
        Ok(&self.decoded[self.consumed..])
    }

    #[inline]
    pub fn peek(&mut self) -> Result<Option<u8>> {
        Ok(self.ahead()?.first().copied())
    }

    /// Moves past `amount` of the bytes [`ahead`](Self::ahead).
    #[inline]
    pub fn consume(&mut self, amount: usize) {
        for &byte in &self.decoded[self.consumed..][..amount] {
            self.line += u64::from(breaks_line(self.previous, byte));
            self.previous = byte;
        }
        self.consumed += amount;
    }

    /// Moves past the next byte if it is `wanted`, and tells whether it was.
    #[inline]
    pub fn take(&mut self, wanted: u8) -> Result<bool> {
        let is_next = self.peek()? == Some(wanted);
        self.consume(usize::from(is_next));
        Ok(is_next)
    }

    /// Moves past a byte-order mark, and tells whether there was one. Where files were joined, each
    /// may have brought its own.
    pub fn take_byte_order_mark(&mut self) -> Result<bool> {
        let mark = "\u{feff}".as_bytes();
        let is_next = self.ahead()?.starts_with(mark);
        self.consume(if is_next { mark.len() } else { 0 });
        Ok(is_next)
    }

    /// Hands all up to a byte that `stops` to `each`, in pieces, and returns that byte untaken.
    #[inline]
    pub fn read_until(
        &mut self,
        stops: impl Fn(u8) -> bool,
        mut each: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<Option<u8>> {
        loop {
            let bytes = self.ahead()?;
            let length = bytes.iter().position(|&byte| stops(byte)).unwrap_or(bytes.len());
            let stop = bytes.get(length).copied();
            each(&bytes[..length])?;
            self.consume(length);
            if stop.is_some() || length == 0 {
                return Ok(stop);
            }
        }
    }

    /// Moves on to the next byte that is not white space, and returns it without taking it.
    pub fn skip_spaces(&mut self) -> Result<Option<u8>> {
        self.read_until(|byte| !byte.is_ascii_whitespace(), |_| Ok(()))
    }

    /// Tells of an encoding that had to be guessed.
    pub fn finish(self, remarks: &mut Remarks) {
        if let Decoding::Windows { since_line } = self.decoding {
            remarks.general(format!(
                "line {since_line} is not UTF-8, so the file was read as Windows-1252; \
                 --encoding names another encoding"
            ));
        }
    }

    fn decode(&mut self) -> Result<()> {
        let waiting = self.raw.len();
        self.raw.resize(waiting + CHUNK, 0);
        let amount = self.input.read_some(&mut self.raw[waiting..], self.offset)?;
        self.raw.truncate(waiting + amount);
        self.offset += amount as u64;
        self.decoded.clear();
        self.consumed = 0;
        let is_last = amount == 0;
        if is_last {
            self.state = State::Ended;
        }
        let Decoding::Known(decoder) = &mut self.decoding else {
            self.decode_unmarked(is_last);
            return Ok(());
        };
        let room = decoder.max_utf8_buffer_length_without_replacement(self.raw.len());
        self.decoded.resize(room.unwrap_or_default(), 0);
        let (result, _, written) =
            decoder.decode_to_utf8_without_replacement(&self.raw, &mut self.decoded, is_last);
        self.raw.clear();
        self.decoded.truncate(written);
        if result != DecoderResult::InputEmpty {
            let name = decoder.encoding().name();
            self.state = State::Refused(format!("the text is not valid {name}"));
        }
        Ok(())
    }

    fn decode_unmarked(&mut self, is_last: bool) {
        // The last character may be cut in two, so it waits for the next round.
        let starts_character = |byte: &u8| *byte >= 0xc0;
        let tail = self.raw.iter().rev().take(3).position(starts_character).filter(|_| !is_last);
        let whole = self.raw.len() - tail.map_or(0, |back| back + 1);
        let waiting = self.raw.split_off(whole);
        let raw = std::mem::replace(&mut self.raw, waiting);
        for chunk in raw.utf8_chunks() {
            let valid = chunk.valid().as_bytes();
            let (ascii, beyond) = valid.split_at(Encoding::ascii_valid_up_to(valid));
            self.decoded.extend_from_slice(ascii);
            if !beyond.is_empty() {
                match self.decoding {
                    Decoding::Windows { since_line } => {
                        return self.refuse_mixture(since_line, self.last_decoded_line());
                    }
                    Decoding::Undecided => {
                        self.decoding = Decoding::Utf8 { since_line: self.last_decoded_line() };
                    }
                    _ => {}
                }
                self.decoded.extend_from_slice(beyond);
            }
            if !chunk.invalid().is_empty() {
                match self.decoding {
                    Decoding::Utf8 { since_line } => {
                        return self.refuse_mixture(self.last_decoded_line(), since_line);
                    }
                    Decoding::Undecided => {
                        self.decoding = Decoding::Windows { since_line: self.last_decoded_line() };
                    }
                    _ => {}
                }
                let (letters, _) = WINDOWS_1252.decode_without_bom_handling(chunk.invalid());
                self.decoded.extend_from_slice(letters.as_bytes());
            }
        }
    }

    fn last_decoded_line(&self) -> u64 {
        let before = [self.previous].into_iter().chain(self.decoded.iter().copied());
        let breaks =
            before.zip(&self.decoded).filter(|&(previous, &byte)| breaks_line(previous, byte));
        self.line + breaks.count() as u64
    }

    fn refuse_mixture(&mut self, invalid_line: u64, valid_line: u64) {
        self.state = State::Refused(format!(
            "line {invalid_line} has bytes that are not UTF-8, and line {valid_line} some that \
             are; mend the file, or name its encoding with --encoding"
        ));
    }
}

/// A line ends in CR, LF, or both.
#[inline]
fn breaks_line(previous: u8, byte: u8) -> bool {
    byte == b'\r' || (byte == b'\n' && previous != b'\r')
}

//! The bytes of a memtable, in chunks that are freed all at once.

use crate::base::ids::Seq;
use crate::base::item::InternalValue;

const CHUNK_BITS: u32 = 16;
const CHUNK: usize = 1 << CHUNK_BITS;
/// The older version, the sequence number, and the lengths of key and item.
const HEADER: usize = 4 + 8 + 4 + 4;

/// Names a record by its chunk and its offset there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slot(u32);

#[derive(Default)]
pub struct Arena {
    chunks: Vec<Vec<u8>>,
    /// The chunk that small records go to.
    open: Option<usize>,
    size: usize,
}

pub struct Record<'a> {
    pub key: &'a [u8],
    pub version: InternalValue<'a>,
    pub older: Option<Slot>,
}

impl Arena {
    pub fn size(&self) -> usize {
        self.size
    }

    pub fn push(&mut self, key: &[u8], version: InternalValue<'_>, older: Option<Slot>) -> Slot {
        let length = HEADER + key.len() + version.item.len();
        let index = match self.open {
            _ if length > CHUNK / 4 => self.add_chunk(length),
            Some(open) if self.chunks[open].len() + length <= CHUNK => open,
            open => {
                // The first chunk starts empty and grows, since most transactions are tiny.
                let fresh = self.add_chunk(if open.is_some() { CHUNK } else { 0 });
                *self.open.insert(fresh)
            }
        };
        let chunk = &mut self.chunks[index];
        let slot = Slot((index << CHUNK_BITS | chunk.len()) as u32);
        let mut header = [0; HEADER];
        header[..4].copy_from_slice(&older.map_or(u32::MAX, |older| older.0).to_le_bytes());
        header[4..12].copy_from_slice(&version.seq.0.to_le_bytes());
        header[12..16].copy_from_slice(&(key.len() as u32).to_le_bytes());
        header[16..].copy_from_slice(&(version.item.len() as u32).to_le_bytes());
        chunk.extend_from_slice(&header);
        chunk.extend_from_slice(key);
        chunk.extend_from_slice(version.item);
        self.size += length;
        slot
    }

    fn add_chunk(&mut self, capacity: usize) -> usize {
        // Slots reach 1 GiB at the least, which the limits on memtables and commits stay far below.
        assert!(
            self.chunks.len() < (1 << (u32::BITS - CHUNK_BITS)) - 1,
            "the memtable is too large"
        );
        self.chunks.push(Vec::with_capacity(capacity));
        self.chunks.len() - 1
    }

    /// Reads the start of each record. The processor then waits for all at once, and not in turn.
    pub fn warm(&self, slots: &[Slot]) {
        let start = |&Slot(slot): &Slot| {
            let chunk = &self.chunks[(slot >> CHUNK_BITS) as usize];
            [0, 64, 128].map(|at| chunk.get(slot as usize % CHUNK + at).copied().unwrap_or(0))
        };
        std::hint::black_box(slots.iter().flat_map(start).fold(0, u8::wrapping_add));
    }

    #[inline(always)]
    pub fn get(&self, Slot(slot): Slot) -> Record<'_> {
        let (header, rest) =
            self.chunks[(slot >> CHUNK_BITS) as usize][slot as usize % CHUNK..].split_at(HEADER);
        let word = |at: usize| {
            u32::from_le_bytes([header[at], header[at + 1], header[at + 2], header[at + 3]])
        };
        let (key, rest) = rest.split_at(word(12) as usize);
        let seq = Seq(u64::from(word(8)) << 32 | u64::from(word(4)));
        let older = Some(Slot(word(0))).filter(|older| older.0 != u32::MAX);
        Record { key, version: InternalValue { seq, item: &rest[..word(16) as usize] }, older }
    }
}

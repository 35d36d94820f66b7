//! Reads the pieces of one table or value file.

use ferrokv_protocol::packing::put_number;
use ferrokv_protocol::range::Order;
use ferrokv_protocol::{Error, ErrorCode, Result};

use super::TableMeta;
use super::block::{BlockBuilder, BlockCursor};
use super::envelope::{Envelopes, Extent, HEADER, Kind, Piece};
use super::filter::Filter;
use super::footer::{FOOTER, read_footer};
use super::root::{Place, Root};
use super::section::Section;
use crate::crypto::Keyring;
use crate::disk::{Folder, OpenFile};
use crate::ids::FileId;

pub struct PieceReader {
    pub file: OpenFile,
    pub path: String,
    envelopes: Envelopes,
}

impl PieceReader {
    pub fn open(folder: &Folder, path: &str, id: FileId, keyring: &Keyring) -> Result<Self> {
        Ok(Self {
            file: folder.open(path)?,
            path: path.to_owned(),
            envelopes: Envelopes { file: id, cipher: keyring.cipher(id)? },
        })
    }

    pub fn id(&self) -> FileId {
        self.envelopes.file
    }

    /// Refuses a format that this engine does not know. A damaged footer costs no key, since the
    /// manifest has all that it says.
    pub fn check_format(&self, size: u64) -> Result<()> {
        read_footer(&self.file, self.id(), size)
            .map(drop)
            .or_else(|error| if is_damage(&error) { Ok(()) } else { Err(error) })
    }

    #[inline]
    pub fn read(&self, extent: Extent, kind: Kind) -> Result<Piece> {
        self.unwrap(extent, kind, &self.file.read_up_to(extent.offset, extent.length)?.into())
    }

    #[inline]
    pub fn unwrap(&self, extent: Extent, kind: Kind, wrapped: &Piece) -> Result<Piece> {
        match self.envelopes.open(extent.offset, wrapped) {
            Some((found, contents)) if found == kind => Ok(contents),
            _ => Err(self.file.damaged(extent.offset)),
        }
    }

    pub fn root(&self, table: &TableMeta) -> Result<Root> {
        let length = table.size.saturating_sub(FOOTER).saturating_sub(table.root_offset);
        let root = self.read(Extent { offset: table.root_offset, length }, Kind::Root);
        let root = root.or_else(|error| {
            self.reindex(0, table.root_offset, Kind::Section, error).map(Piece::from)
        });
        Root::unpack(root?).map_err(|_| self.file.damaged(table.root_offset))
    }

    pub fn section(&self, &Place { extent, start, .. }: &Place) -> Result<Section> {
        match self.read(extent, Kind::Section) {
            Ok(packed) => Section::unpack(&packed).ok_or_else(|| self.file.damaged(extent.offset)),
            Err(error) => {
                let index = self.reindex(start, extent.offset, Kind::Data, error)?.into();
                Ok(Section { index, filter: Filter::default() })
            }
        }
    }

    /// Builds an index again from the pieces of `kind` that it covered, so that damage to it does
    /// not cost the keys in sound blocks. Gives `error` if that cannot be done.
    fn reindex(&self, start: u64, end: u64, kind: Kind, error: Error) -> Result<Vec<u8>> {
        if !is_damage(&error) {
            return Err(error);
        }
        let mut index = BlockBuilder::new(1);
        let (mut cursor, mut covered_from) = (BlockCursor::default(), start);
        let walked = self.walk(start, end, |extent, found, contents| {
            if found == kind {
                let block = if kind == Kind::Section {
                    Section::unpack(&contents)?.index
                } else {
                    contents
                };
                cursor.load(block).and_then(|()| cursor.rewind(Order::Descending)).ok()?;
                let mut value = Vec::new();
                extent.pack(&mut value);
                put_number(&mut value, std::mem::replace(&mut covered_from, extent.end()));
                index.push(cursor.key()?, &value);
            }
            Some(())
        });
        walked.map_err(|second| if is_damage(&second) { error } else { second })?;
        let mut block = Vec::new();
        index.finish(&mut block);
        Ok(block)
    }

    /// Visits the pieces from `offset` to `end`, going by the length before each.
    fn walk(
        &self,
        mut offset: u64,
        end: u64,
        mut visit: impl FnMut(Extent, Kind, Piece) -> Option<()>,
    ) -> Result<()> {
        let mut header = self.file.read_up_to(offset, HEADER as u64)?;
        while offset < end {
            let damaged = || self.file.damaged(offset);
            let extent = Extent::announced(offset, &header)
                .filter(|extent| extent.end() <= end)
                .ok_or_else(damaged)?;
            let bytes = Piece::from(self.file.read_up_to(offset, extent.length + HEADER as u64)?);
            let length = usize::try_from(extent.length).map_err(|_| damaged())?;
            let (kind, contents) =
                self.envelopes.open(offset, &bytes.slice(0..length)).ok_or_else(damaged)?;
            visit(extent, kind, contents).ok_or_else(damaged)?;
            header = bytes.slice(length..bytes.len()).to_vec();
            offset = extent.end();
        }
        Ok(())
    }
}

pub fn is_damage(error: &Error) -> bool {
    error.code() == ErrorCode::Corrupt
}

/// Checks every byte of a table or value file that should have `size` of them.
pub fn check_file(
    folder: &Folder,
    path: &str,
    id: FileId,
    size: u64,
    keyring: &Keyring,
) -> Result<()> {
    let reader = PieceReader::open(folder, path, id, keyring)?;
    let found = reader.file.size()?;
    if found != size {
        return Err(reader.file.damaged(found.min(size)));
    }
    read_footer(&reader.file, id, size)?;
    reader.walk(0, size.saturating_sub(FOOTER), |_, _, _| Some(()))
}

/// The size of a table and where its root lies, for a repair that has no manifest.
pub fn read_root_offset(folder: &Folder, path: &str, id: FileId) -> Result<(u64, u64)> {
    let file = folder.open(path)?;
    let size = file.size()?;
    Ok((size, read_footer(&file, id, size)?))
}

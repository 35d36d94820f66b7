//! Room that is held back in a file, and given up when the disk is full.

use ferrokv_protocol::Result;

use crate::env::Folder;
use crate::env::layout;

/// The file `RESERVE` of one folder.
pub struct Reserve {
    folder: Folder,
    /// Missing until it has been sized, and after that has failed.
    size: Option<u64>,
}

impl Reserve {
    pub fn new(folder: Folder) -> Self {
        Self { folder, size: None }
    }

    /// Rounds a need up, so that the file seldom changes.
    pub fn step(needed: u64) -> u64 {
        needed.next_multiple_of(needed.next_power_of_two() / 8)
    }

    pub fn size(&self) -> Option<u64> {
        self.size
    }

    /// The size of the file, whoever made it.
    pub fn measure(&self) -> Result<Option<u64>> {
        self.folder.find(layout::RESERVE)?.map(|file| file.size()).transpose()
    }

    /// Holds back at least `needed` bytes.
    pub fn hold(&mut self, needed: u64) -> Result<()> {
        if self.size.is_some_and(|size| size >= needed) {
            return Ok(());
        }
        self.resize(needed)
    }

    /// Gives back what it holds far beyond `needed`.
    pub fn trim(&mut self, needed: u64) {
        if self.size.is_some_and(|size| size > needed + needed / 4) {
            // If this fails, the next write sizes it again.
            drop(self.resize(needed));
        }
    }

    /// Gives up all but `kept` bytes.
    pub fn release(&mut self, kept: u64) {
        if self.size != Some(kept) {
            // If both fail, the next lack of room tries again.
            drop(self.resize(kept).or_else(|_| self.resize(0)));
        }
    }

    /// Forgets its size if someone has removed or changed the file.
    pub fn recheck(&mut self) {
        if self.size.is_some() && self.measure() != Ok(self.size) {
            self.size = None;
        }
    }

    fn resize(&mut self, size: u64) -> Result<()> {
        self.size = None;
        self.folder.update(layout::RESERVE)?.resize(size)?;
        self.size = Some(size);
        Ok(())
    }
}

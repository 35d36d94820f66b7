//! Changes a small file so that a power cut leaves either the old one or the new.

use ferrokv_protocol::Result;

use super::folder::Folder;
use super::layout;

impl Folder {
    /// Replaces the file `name` in the root with `bytes`, atomically and durably.
    pub fn replace(&self, name: &str, bytes: &[u8]) -> Result<()> {
        let draft = format!("{name}{}", layout::DRAFT);
        // A draft whose sync failed is not written to again: the next one is a new file.
        self.remove(&draft)?;
        let file = self.create(&draft)?;
        // A draft that did not fit would keep the last room on the disk.
        file.write(0, bytes).inspect_err(|_| drop(file.resize(0)))?;
        file.sync()?;
        self.rename(&draft, name)?;
        self.sync_directory(layout::ROOT)
    }
}

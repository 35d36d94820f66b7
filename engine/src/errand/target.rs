//! The directory that an errand writes.

use std::any::Any;

use ferrokv_protocol::{ErrorCode, Result};

use crate::crypto::Keyring;
use crate::disk::{Folder, Platform};
use crate::ids::Seq;
use crate::manifest::{self, Envelope, Manifest};
use crate::store::strays;
use crate::{layout, log};

const COPY_SIZE: u64 = 1 << 20;

/// Refuses a directory that is neither empty nor marked, by the file `mark`, as an earlier
/// target of the same errand. Then locks it by way of the file `lock`.
pub fn claim(target: &Folder, mark: &str, lock: &str) -> Result<Box<dyn Any>> {
    let check = || {
        let names = target.list(layout::ROOT)?;
        let root = target.describe(layout::ROOT);
        let is_mark = |name: &String| name.split('.').next() == Some(mark);
        let refusal = match names.iter().find(|name| !layout::is_incidental(name)) {
            _ if names.iter().any(|name| name == layout::MANIFEST) => {
                format!("{root} holds a store, which is never overwritten")
            }
            Some(name) if !names.iter().any(is_mark) => {
                format!("{root} is not empty: it has {name:?} in it")
            }
            _ => return Ok(()),
        };
        Err(ErrorCode::InvalidArgument.because(refusal))
    };
    check()?;
    let lock = target.lock(&target.update(lock)?)?;
    check().map(|()| lock)
}

/// Marks `target` as a store in the making, and clears away what an earlier attempt left.
pub fn begin_store(
    target: &Folder,
    manifest: &Manifest,
    keyring: &Keyring,
    platform: &dyn Platform,
) -> Result<()> {
    manifest::write(target, layout::UNFINISHED, &Envelope::seal(manifest, keyring, platform)?)?;
    remove_all_but(target, &Manifest::default(), &[])?;
    make_directories(target, manifest)
}

pub fn make_directories(target: &Folder, manifest: &Manifest) -> Result<()> {
    directories(manifest).try_for_each(|name| target.ensure_directory(&name))
}

/// Makes the files that were copied into `target` durable under their names.
pub fn sync_directories(target: &Folder, manifest: &Manifest) -> Result<()> {
    directories(manifest)
        .chain([layout::ROOT.into()])
        .try_for_each(|name| target.sync_directory(&name))
}

fn directories(manifest: &Manifest) -> impl Iterator<Item = String> {
    manifest.trees.iter().map(|tree| layout::partition(tree.id)).chain([layout::LOG.into()])
}

/// Removes the tables, value files and segments that are not among those given.
pub fn remove_all_but(target: &Folder, manifest: &Manifest, segments: &[String]) -> Result<()> {
    let logs = log::segments(target, layout::LOG, 0)?
        .into_iter()
        .map(|segment| layout::segment(layout::LOG, segment));
    strays(target, manifest)?
        .into_iter()
        .chain(logs.filter(|path| !segments.contains(path)))
        .try_for_each(|path| target.remove(&path))
}

/// Copies a file, which gets its name only once it is whole and durable. Returns its size.
pub fn copy(source: &Folder, from: &str, target: &Folder, to: &str) -> Result<u64> {
    let draft = format!("{to}{}", layout::DRAFT);
    let (original, copy) = (source.open(from)?, target.create(&draft)?);
    let mut size = 0;
    loop {
        let bytes = original.read_up_to(size, COPY_SIZE)?;
        if bytes.is_empty() {
            break;
        }
        copy.write(size, &bytes)?;
        size += bytes.len() as u64;
    }
    copy.sync()?;
    target.rename(&draft, to).map(|()| size)
}

/// A version above any that the store which `last` comes from can have given out since, and apart
/// from those of any other restore: it goes by the clock, at a million a second, and by chance.
pub fn leap(last: Seq, platform: &dyn Platform) -> Seq {
    // Below 2^53, so that every language's numbers hold a version exactly.
    let by_clock = platform.wall_ms().saturating_mul(1024).min(1 << 52);
    last.plus(1 << 32).max(Seq(by_clock)).plus(platform.random() % (1 << 30))
}

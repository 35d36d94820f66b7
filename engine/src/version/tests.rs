use super::*;
use crate::base::ids::Seq;
use crate::base::key::Span;
use crate::simulation::parts::{Parts, flush};

fn position(clean_shutdown: bool) -> LogPosition {
    LogPosition { durable: Seq::ZERO, clean_shutdown, clock: Default::default() }
}

fn write_manifest(parts: &Parts, versions: &mut VersionSet) {
    let write = versions.start_write(position(false), Vec::new()).unwrap();
    write.run(parts.env.folder(), &parts.log_folder()).unwrap();
    versions.finish_write();
}

/// Flushes a table, has a compaction consume it, and returns its path.
fn make_obsolete_table(parts: &Parts, versions: &mut VersionSet) -> String {
    let edit = flush(versions, 1);
    let version = versions.apply(edit).version;
    let table = version.files().next().unwrap();
    parts.disk.overwrite(&table.path(), b"table");
    let installed = versions.apply(VersionEdit::Compaction(CompactionEdit {
        tree: 0,
        inputs: vec![table.id],
        end: Span::everything().end,
        stops: Vec::new(),
        target: version.trees()[0].runs[0].number,
        output: NewFiles::default(),
    }));
    assert_eq!(installed.dead, [table.id]);
    table.path()
}

#[test]
fn edit_leaves_the_version_before_it_as_it_was() {
    let mut versions = Parts::new(|_| {}).versions();
    let before = versions.current().clone();
    let edit = flush(&mut versions, 7);
    versions.apply(edit);
    assert_eq!((before.files().count(), before.flushed()), (0, Seq::ZERO));
    assert_eq!((versions.current().files().count(), versions.current().flushed()), (1, Seq(7)));
    assert_eq!(versions.footprint().stored, 1_000);
}

#[test]
fn file_goes_only_with_a_manifest_that_arrives() {
    let parts = Parts::new(|_| {});
    let mut versions = parts.versions();
    let path = make_obsolete_table(&parts, &mut versions);
    versions.start_write(position(false), Vec::new()).unwrap();
    versions.abandon_write();
    assert!(parts.has(&path) && versions.needs_write());
    assert_eq!(versions.obsolete_size(), 1_000);

    write_manifest(&parts, &mut versions);
    assert!(!parts.has(&path) && !versions.needs_write());
    assert_eq!(versions.obsolete_size(), 0);
}

#[test]
fn checkpoint_keeps_every_file_until_it_is_released() {
    let parts = Parts::new(|_| {});
    let mut versions = parts.versions();
    versions.create_checkpoint(position(true), &[]);
    let path = make_obsolete_table(&parts, &mut versions);
    write_manifest(&parts, &mut versions);
    assert!(parts.has(&path));

    versions.release_checkpoint();
    assert!(versions.needs_write());
    write_manifest(&parts, &mut versions);
    assert!(!parts.has(&path));
}

#[test]
fn edit_during_a_manifest_write_calls_for_another() {
    let mut versions = Parts::new(|_| {}).versions();
    let first = versions.request_write();
    versions.start_write(position(false), Vec::new()).unwrap();
    versions.vouch_for_new_segment();
    versions.finish_write();
    assert!(versions.is_written(first) && versions.needs_write() && !versions.has_vouched());
}

//! What a backup, a restore or a repair leaves behind when it is refused.

use std::fs;
use std::path::Path;

use ferrokv::{Options, Report, Restore, Result, Secret, Store};
use ferrokv_tests::files;

/// Has `task` fail on a target that it must create, and on one that is there already.
#[track_caller]
fn assert_leaves_nothing(task: impl Fn(&Path) -> Result<Report>) {
    let parent = tempfile::tempdir().unwrap();
    for target in [parent.path().join("new/target"), parent.path().into()] {
        let error = task(&target).unwrap_err();
        let left: Vec<_> = parent.path().read_dir().unwrap().collect();
        assert!(left.is_empty(), "{error}: {left:?}, {:?}", files::under(parent.path()));
    }
}

#[test]
fn refused_backup_restore_or_repair_removes_the_directories_that_it_created_and_no_other() {
    let [data, backup, empty] = [(); 3].map(|()| tempfile::tempdir().unwrap());
    let store = Store::open(&data).unwrap();
    store.bucket("data").unwrap().set("key", 1).unwrap();
    store.flush().and_then(|()| store.backup(&backup, drop)).unwrap();
    store.clone().close().unwrap();
    assert_leaves_nothing(|to| store.backup(to, drop));

    let (plain, keyed) = (Options::new(), Options::new().secret(Secret::key([1; 32])));
    assert_leaves_nothing(|to| plain.repair(&empty, to, drop));
    assert_leaves_nothing(|to| keyed.repair(&data, to, drop));

    let restore = Restore::from_backup(backup.path());
    assert_leaves_nothing(|to| plain.restore(&Restore::from_backup(empty.path()), to, drop));
    assert_leaves_nothing(|to| keyed.restore(&restore, to, drop));
    fs::write(&files::under(&backup.path().join("partition-0"))[0], "damage").unwrap();
    assert_leaves_nothing(|to| plain.restore(&restore, to, drop));
}

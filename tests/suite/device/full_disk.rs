//! Another program takes whatever the store frees.

use ferrokv::{ErrorCode, Options};

use super::mounts::{DEVICES, Neighbour, with_two_devices};
use super::{count_keys, killed_store};
use crate::command_line::shell::Shell;

const DEVICE: &str = "size=16m,nr_inodes=200";

/// Lets the store give up its reserves, and takes them, before each command.
fn reads_and_deletes_beside(flags: &str, take: fn(&mut Neighbour)) {
    with_two_devices(DEVICE, |shell| {
        killed_store(shell, flags);
        let mut neighbours = DEVICES.map(|name| Neighbour::on(&shell.path(name)));
        let mut run = |line: &str| {
            neighbours.iter_mut().for_each(take);
            shell.run(&format!("{line} {flags}"))
        };
        for _ in 0..3 {
            run("set big - --type bytes");
        }
        run("delete big").ok();
        assert_eq!(run("get k7").ok(), "7\n");
        for number in 0..8 {
            run(&format!("delete k{number}")).ok();
            assert_eq!(run("export").ok().lines().count(), 9 - number);
        }
        run("verify").ok();
        run("drop-bucket default").ok();
        assert_eq!(run("export").ok(), "");

        neighbours.into_iter().for_each(Neighbour::leave);
        shell.ok(&format!("set again 1 {flags}"));
        shell.ok(&format!("compact {flags}"));
        assert_eq!(count_keys(shell, flags), 1);
    });
}

fn take_both(neighbour: &mut Neighbour) {
    neighbour.take_every_byte();
    neighbour.take_every_inode();
}

#[test]
fn reads_and_deletes_work_with_no_free_byte() {
    reads_and_deletes_beside("--data-dir card/store", Neighbour::take_every_byte);
}

#[test]
fn reads_and_deletes_work_with_no_free_inode() {
    reads_and_deletes_beside("--data-dir card/store", Neighbour::take_every_inode);
}

#[test]
fn reads_and_deletes_work_with_neither_on_either_device_of_an_encrypted_store() {
    let key = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&key, [7; 32]).unwrap();
    let flags =
        format!("--data-dir card/store --log-dir fast/log --key-file {}", key.path().display());
    reads_and_deletes_beside(&flags, take_both);
}

#[test]
fn store_without_its_lock_file_is_read_where_none_can_be_made() {
    with_two_devices(DEVICE, |shell| {
        killed_store(shell, "--data-dir card/store");
        std::fs::remove_file(shell.path("card/store/LOCK")).unwrap();
        std::fs::remove_file(shell.path("card/store/host.sock")).unwrap();
        take_both(&mut Neighbour::on(&shell.path("card")));
        assert_eq!(count_keys(shell, "--data-dir card/store"), 10);
    });
}

fn open(shell: &Shell) -> ferrokv::Store {
    Options::new().log_dir(shell.path("fast/log")).open(shell.path("card/store")).unwrap()
}

#[test]
fn log_device_smaller_than_a_memtable_refuses_no_write() {
    with_two_devices("size=64m", |shell| {
        super::mounts::remount(&shell.path("fast"), "size=2m");
        let bucket = open(shell).bucket("b").unwrap();
        (0..1_000).for_each(|number| bucket.set(&number.to_string(), vec![1_u8; 8_000]).unwrap());
        drop(bucket);
        assert_eq!(open(shell).bucket("b").unwrap().prefix("").count(), 1_000);
    });
}

#[test]
fn either_device_that_fills_is_named_and_writes_resume_without_a_restart() {
    with_two_devices(DEVICE, |shell| {
        let bucket = open(shell).bucket("b").unwrap();
        for device in DEVICES {
            bucket.set("first", 1).unwrap();
            let mut neighbour = Neighbour::on(&shell.path(device));
            let refusal = (0..2_000).find_map(|number| {
                neighbour.take_every_byte();
                bucket.set(&number.to_string(), vec![1_u8; 8_000]).err()
            });
            let refusal = refusal.unwrap();
            assert!(
                refusal.code() == ErrorCode::StorageFull && refusal.message().contains(device),
                "{refusal}"
            );
            bucket.delete("first").unwrap();
            neighbour.leave();
            bucket.set("last", 1).unwrap();
        }
    });
}

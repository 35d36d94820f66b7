use ferrokv_protocol::ErrorCode;
use ferrokv_protocol::batch::{self, Batch};

use super::*;
use crate::base::ids::Seq;
use crate::simulation::parts::{Parts, put, text};

#[test]
fn commit_counts_as_read_until_its_last_reader_ends() {
    let mut snapshots = Snapshots::new(Parts::new(|_| {}).machine);
    let [first, second] = [snapshots.snapshot(Seq(3), None), snapshots.begin(Seq(3), None)];
    snapshots.snapshot(Seq(8), None);
    assert!(snapshots.is_read(Seq(3), Seq(4)) && !snapshots.is_read(Seq(4), Seq(8)));
    snapshots.release(first);
    snapshots.release(first);
    assert_eq!(snapshots.read_points().oldest(), Seq(3));
    snapshots.release(second);
    assert_eq!(snapshots.read_points().oldest(), Seq(8));
}

#[test]
fn only_a_handle_with_a_greatest_age_ends_by_itself() {
    let parts = Parts::new(|_| {});
    let mut snapshots = Snapshots::new(parts.machine.clone());
    let [limited, unlimited] =
        [snapshots.snapshot(Seq(1), Some(100)), snapshots.snapshot(Seq(2), None)];
    parts.machine.pass(100);
    assert_eq!(snapshots.check(limited).unwrap_err().code(), ErrorCode::Closed);
    snapshots.end_overdue();
    assert_eq!((snapshots.check(unlimited), snapshots.read_points().oldest()), (Ok(()), Seq(2)));
}

#[test]
fn transaction_conflicts_only_with_a_commit_to_what_it_read() {
    let parts = Parts::new(|_| {});
    let (mut state, mut snapshots) =
        (parts.read_state(&parts.versions()), Snapshots::new(parts.machine));
    let handle = snapshots.begin(state.visible(), None);
    assert_eq!(text(&snapshots.view(&state, Some(handle)).unwrap(), "read"), None);
    snapshots
        .stage(&state, handle, "b", batch::packed(Batch::new().set("written", "own")).unwrap())
        .unwrap();

    put(&mut state, "written", Some("another's"));
    assert!(matches!(snapshots.validate(&state, handle), Ok(Validated::Writes(_))));
    put(&mut state, "read", Some("another's"));
    assert_eq!(snapshots.validate(&state, handle).err().unwrap().code(), ErrorCode::Conflict);
}

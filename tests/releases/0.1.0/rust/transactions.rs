//! Transactions and snapshots.

use ferrokv::{Batch, ErrorCode, KeyRange, Options, Result, Snapshot, Transaction};

use super::{code, keys_of, new_store};

#[test]
fn transaction_commits_whole_or_not_at_all() -> Result<()> {
    let (_directory, store) = new_store(&Options::new());
    let (stock, orders) = (store.bucket("stock")?, store.bucket("orders")?);
    let transaction: Transaction = store.begin()?;
    let inside = transaction.bucket("stock")?;
    assert_eq!(inside.increment("bolts", 9)?, 9);
    assert_eq!(inside.get_entry("bolts")?.unwrap().version, 0);
    assert_eq!(transaction.bucket("orders")?.apply(Batch::new().set("17", "bolts"))?, 0);
    assert!(!stock.contains("bolts")?);
    let version = transaction.commit()?;
    assert_eq!(stock.get_entry("bolts")?.unwrap().version, version);
    assert_eq!(orders.get_entry("17")?.unwrap().version, version);
    assert_eq!(code(inside.contains("bolts")), ErrorCode::Closed);

    let (rolled_back, dropped, overtaken) = (store.begin()?, store.begin()?, store.begin()?);
    for transaction in [&rolled_back, &dropped, &overtaken] {
        assert_eq!(keys_of(transaction.bucket("orders")?.prefix("")), ["17"]);
        transaction.bucket("stock")?.delete("bolts")?;
    }
    rolled_back.rollback();
    drop(dropped);
    orders.set("18", "nuts")?;
    assert_eq!(code(overtaken.commit()), ErrorCode::Conflict);
    assert_eq!(stock.get("bolts")?, Some(9_i64));
    Ok(())
}

#[test]
fn transact_runs_again_after_a_conflict_and_not_after_another_error() -> Result<()> {
    let (_directory, store) = new_store(&Options::new());
    let mut runs = 0;
    let sum = store.transact(|transaction| {
        runs += 1;
        let sum = transaction.bucket("stock")?.increment("bolts", 1)?;
        if runs == 1 {
            store.bucket("stock")?.set("bolts", 10)?;
        }
        Ok(sum)
    })?;
    assert_eq!((runs, sum), (2, 11));

    let refused: Result<()> = store.transact(|transaction| {
        runs += 1;
        transaction.bucket("stock")?.delete("bolts")?;
        Err(ErrorCode::Other.because("no"))
    });
    assert_eq!((runs, code(refused)), (3, ErrorCode::Other));
    assert_eq!(store.bucket("stock")?.get("bolts")?, Some(11_i64));
    Ok(())
}

#[test]
fn snapshot_stays_as_it_was_through_a_compaction() -> Result<()> {
    let (_directory, store) = new_store(&Options::new());
    store.bucket("things")?.set("old", 1)?;
    let snapshot: Snapshot = store.snapshot()?;
    store.bucket("things")?.apply(Batch::new().delete("old").set("new", 1))?;
    store.compact(drop)?;

    let then = snapshot.bucket("things")?;
    assert_eq!(keys_of(then.prefix("")), ["old"]);
    assert_eq!(code(then.set("new", 2)), ErrorCode::AccessDenied);
    assert_eq!(code(then.watch(&KeyRange::all())), ErrorCode::InvalidArgument);
    drop(snapshot);
    assert_eq!(code(then.contains("old")), ErrorCode::Closed);
    Ok(())
}

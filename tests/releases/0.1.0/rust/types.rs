//! The plain types, and the traits that every type has.

use std::collections::HashSet;
use std::convert::Infallible;
use std::fmt::Debug;
use std::time::Duration;

use ferrokv::{
    Batch, Bucket, CachePolicy, Cipher, Compaction, Compression, Entries, Entry, Error, ErrorCode,
    Event, Expiry, Grant, KeyRange, LevelStats, ManualClock, Options, Order, Partition,
    PartitionStats, PluginContext, PluginLimits, Progress, QuotaStats, Remote, Report, Restore,
    Result, Sandbox, Secret, Snapshot, Stats, Store, SyncMode, Transaction, Update, Value, Watcher,
};

use super::{PATIENCE, code, new_store};

/// Compiles only if each type has the traits.
macro_rules! have {
    ([$($traits:tt)*] $($type:ty),*) => {
        const _: () = {
            const fn has<T: $($traits)* + 'static>() {}
            $(has::<$type>();)*
        };
    };
}

have!([Debug + Send] Entries, Watcher, PluginContext);
have!([Debug + Send + Sync] Transaction, Snapshot);
have!([Debug + Send + Sync + Clone] Store, Bucket, Sandbox, ManualClock);
have!([Debug + Send + Sync + Clone] Partition, Remote, Restore, Secret);
have!([Debug + Send + Sync + Clone + Default] Batch, Options);
have!([Debug + Send + Sync + Copy + Default] PluginLimits);
have!([Debug + Send + Sync + Clone + PartialEq] Value, Entry, Event, Update);
have!([Debug + Send + Sync + Clone + PartialEq + Default] Stats, PartitionStats);
have!([Debug + Send + Sync + Clone + PartialEq + Default] LevelStats, QuotaStats);
have!([Debug + Send + Sync + Clone + Eq] Grant);
have!([Debug + Send + Sync + Clone + Eq + Default] KeyRange, Report);
have!([Debug + Send + Sync + Copy + Eq + Default] Expiry, Order, Progress, SyncMode);
have!([Debug + Send + Sync + Copy + Eq + Default] CachePolicy, Cipher, Compaction, Compression);
have!([Debug + Send + Sync + Copy + Eq + std::hash::Hash] ErrorCode);
have!([std::error::Error + Send + Sync + Clone + Eq + From<Infallible>] Error);
have!([Iterator<Item = Result<Entry>>] Entries);

#[test]
fn values_convert_from_and_to_rust_types() {
    let text = || Value::Text("é".to_owned());
    let bytes = || Value::Bytes(vec![0, 255]);
    for (made, wanted, type_name) in [
        (Value::from(-1_i64), Value::Integer(-1), "integer"),
        (Value::from(-1_i32), Value::Integer(-1), "integer"),
        (Value::from(u32::MAX), Value::Integer(4_294_967_295), "integer"),
        (Value::from(0.5_f64), Value::Float(0.5), "float"),
        (Value::from(0.5_f32), Value::Float(0.5), "float"),
        (Value::from(true), Value::Boolean(true), "boolean"),
        (Value::from("é"), text(), "text"),
        (Value::from("é".to_owned()), text(), "text"),
        (Value::from(&"é".to_owned()), text(), "text"),
        (Value::from(vec![0, 255]), bytes(), "bytes"),
        (Value::from(b"\0\xff"), bytes(), "bytes"),
        (Value::from(b"\0\xff".as_slice()), bytes(), "bytes"),
    ] {
        assert_eq!((made.type_name(), made), (type_name, wanted));
    }
    assert_eq!(i64::try_from(Value::Integer(-1)), Ok(-1));
    assert_eq!(f64::try_from(Value::Float(0.5)), Ok(0.5));
    assert_eq!(bool::try_from(Value::Boolean(true)), Ok(true));
    assert_eq!(String::try_from(text()), Ok("é".to_owned()));
    assert_eq!(Vec::<u8>::try_from(bytes()), Ok(vec![0, 255]));
    assert_eq!(code(f64::try_from(Value::Integer(1))), ErrorCode::TypeMismatch);
}

#[test]
fn error_has_its_code_and_its_message() {
    let codes = HashSet::from([
        ErrorCode::AccessDenied,
        ErrorCode::Conflict,
        ErrorCode::TypeMismatch,
        ErrorCode::InvalidArgument,
        ErrorCode::LimitExceeded,
        ErrorCode::StorageFull,
        ErrorCode::Closed,
        ErrorCode::Corrupt,
        ErrorCode::Unavailable,
        ErrorCode::Io,
        ErrorCode::Unsupported,
        ErrorCode::Other,
    ]);
    assert_eq!(codes.len(), 12);
    for code in codes {
        let error: Error = code.because("a cause");
        assert_eq!((error.code(), error.message()), (code, "a cause"));
        assert_eq!(error.to_string(), "a cause");
    }
    let with_own_error: Result<(), u8> = Err(7);
    assert_eq!(with_own_error, std::result::Result::Err(7));
}

#[test]
fn defaults_stay() {
    assert_eq!(Expiry::default(), Expiry::Never);
    assert_eq!(Order::default(), Order::Ascending);
    assert_eq!(KeyRange::default(), KeyRange::all());
    assert_eq!(SyncMode::default(), SyncMode::Always);
    assert_eq!(Cipher::default(), Cipher::XChaCha20Poly1305);
    assert_eq!(Compaction::default(), Compaction::Leveled);
    assert_eq!(Compression::default(), Compression::None);
    assert_eq!(CachePolicy::default(), CachePolicy::Lirs);
}

#[test]
fn lifetime_is_rounded_up_to_milliseconds() {
    assert_eq!(Expiry::from(Duration::from_micros(1001)), Expiry::AfterMs(2));
}

#[test]
fn range_has_its_bounds_as_fields() {
    let mut range = KeyRange::all();
    range.prefix = Some("b".to_owned());
    range.start = Some("b1".to_owned());
    range.end = Some("b5".to_owned());
    assert_eq!(range, KeyRange::prefix("b").start("b1").end("b5".to_owned()));
}

#[test]
fn secrets_stay_out_of_debug_output() {
    let options = Options::new().secret(Secret::password("horse"));
    let shown = format!("{:?}", options.remote(Remote::new("fleet").login("edge", "horse")));
    assert!(!shown.contains("horse") && !shown.contains(&format!("{:?}", b"horse")));
}

#[test]
fn data_types_pass_through_serde() {
    macro_rules! come_back {
        ($($value:expr => $type:ty),* $(,)?) => {$(
            let json = serde_json::to_string(&$value).unwrap();
            assert_eq!(serde_json::from_str::<$type>(&json).unwrap(), $value);
        )*};
    }
    let (_directory, store) = new_store(&Options::new().quota("things", 100));
    let things = store.bucket("things").unwrap();
    let mut watcher = things.watch(&KeyRange::all()).unwrap();
    things.set("key", 1).unwrap();
    store.flush().unwrap();
    let entry = things.get_entry("key").unwrap().unwrap();
    let event = watcher.next(PATIENCE).unwrap().remove(0);
    let (stats, report) = (store.stats().unwrap(), store.verify(drop).unwrap());
    come_back!(
        entry => Entry,
        entry.value => Value,
        event => Event,
        event.updates[0] => Update,
        stats => Stats,
        stats.partitions[0] => PartitionStats,
        stats.partitions[0].levels => Vec<LevelStats>,
        stats.quotas[0] => QuotaStats,
        report => Report,
        Progress::default() => Progress,
        KeyRange::prefix("a") => KeyRange,
        Order::Descending => Order,
        ErrorCode::Io => ErrorCode,
        ErrorCode::Io.because("a cause") => Error,
        CachePolicy::Lru2 => CachePolicy,
        Cipher::Aes256Gcm => Cipher,
        Compaction::Tiered => Compaction,
        Compression::Zstd => Compression,
    );
}

//! `export`, and `import` of what it writes.

use std::time::UNIX_EPOCH;

use ferrokv::{Expiry, Store, Value};

use super::shell::{Shell, many_lines};

/// Values that a careless format would change.
fn awkward_values() -> Vec<Value> {
    let floats =
        [-0.0, 0.1 + 0.2, 1.234, 1e300, 5e-324, f64::NAN, f64::INFINITY, f64::NEG_INFINITY];
    let texts = ["", " padded ", "NaN", "\"a\",b;\tc\\", "one\r\ntwo\n", "\0\u{feff}é😀", "{}"];
    let mut values = vec![i64::MIN.into(), i64::MAX.into(), true.into(), b"".into()];
    values.push(Vec::from_iter(0..=255).into());
    values.extend(floats.map(Value::from).into_iter().chain(texts.map(Value::from)));
    values
}

/// All that a store holds, with each float as its bits.
fn contents(shell: &Shell, directory: &str) -> Vec<String> {
    let store = Store::open(shell.path(directory)).unwrap();
    let mut all = Vec::new();
    for name in store.buckets().unwrap() {
        for entry in store.bucket(&name).unwrap().prefix("").map(Result::unwrap) {
            let bits = f64::try_from(entry.value.clone()).map(f64::to_bits).ok();
            all.push(format!("{:?}", (&name, entry.key, entry.value, bits, entry.expires_at_ms)));
        }
    }
    all
}

#[test]
fn export_and_import_keep_every_bucket_key_type_and_expiry() {
    let shell = Shell::new();
    let store = Store::open(shell.data()).unwrap();
    for name in ["default", " a,\"b\"\n", " "] {
        let bucket = store.bucket(name).unwrap();
        for (number, value) in awkward_values().into_iter().enumerate() {
            if let Value::Text(key) = &value {
                bucket.set_expiring(key, 1, Expiry::AtMs(u64::MAX - 1)).unwrap();
            }
            bucket.set(&number.to_string(), value).unwrap();
        }
    }
    drop(store);
    for format in ["jsonl", "csv", "tsv"] {
        let exported = shell.ok(&format!("export --format {format}"));
        let ran = shell.feed(&format!("import - --data-dir {format}"), exported);
        assert_eq!((ran.ok(), ran.errors()), ("Imported 81 keys.\n".into(), String::new()));
        assert_eq!(contents(&shell, format), contents(&shell, "ferrokv-data"));
    }
}

#[test]
fn json_lines_keep_the_bits_of_a_nan() {
    let shell = Shell::new();
    let nan = f64::from_bits(0xfff8_0000_0000_1234);
    Store::open(shell.data()).unwrap().bucket("b").unwrap().set("k", nan).unwrap();
    shell.feed("import - --data-dir copy", shell.ok("export")).ok();
    assert_eq!(contents(&shell, "copy"), contents(&shell, "ferrokv-data"));
}

#[test]
fn a_bucket_can_be_moved_and_an_empty_export_imports() {
    let shell = Shell::new();
    shell.feed("import -", many_lines(3) + r#"{"key":"other","value":1}"#).ok();
    shell.feed("import - --bucket moved", shell.ok("export --bucket many")).ok();
    assert_eq!(shell.ok("export --bucket moved"), many_lines(3).replace("many", "moved"));
    assert_eq!(shell.feed("import -", shell.ok("export --bucket none")).ok(), "Imported 0 keys.\n");
}

#[test]
fn a_bad_line_is_named_and_changes_nothing() {
    let shell = Shell::new();
    for (bad, cause) in [
        (r#"{"key":"k","value":1"#, "not valid JSON"),
        (r#"{"key":"k","value":"open}"#, "not valid JSON"),
        ("key=value", "expected a JSON object"),
        (r#"{"value":1}"#, "no `key`"),
        (r#"{"key":"k"}"#, "no `value`"),
        (r#"{"key":"k","value":null}"#, "the value is empty; --skip-empty"),
        (r#"{"key":"k","value":[1]}"#, "an object or an array"),
        (r#"{"key":"k","Key":"l","value":1}"#, "there twice"),
        (r#"{"key":"\ud800","value":1}"#, "not valid JSON"),
        (r#"{"key":"k","value":9223372036854775808}"#, "does not fit"),
        (r#"{"key":"k","type":"integer","value":1.5}"#, "not an integer"),
        (r#"{"key":"k","type":"bytes","value":"a b"}"#, "not base64"),
        (r#"{"key":"k","type":"date","value":1}"#, "not one of the types"),
        (r#"{"key":"k","value":1,"expires_at_ms":-1}"#, "not a number from 0 up"),
        (r#"{"bucket":"","key":"k","value":1}"#, "bucket name is empty"),
        (&format!(r#"{{"key":"{}","value":1}}"#, "k".repeat(8193)), "the limit is 8192"),
    ] {
        let ran = shell.feed("import -", format!("{}\n{bad}\n{}", many_lines(2), many_lines(1)));
        ran.refused("line 4: ");
        ran.refused(cause);
    }
    shell.feed("import -", r#"[{"key":"k","value":"v"},"#).refused("cut short");
    shell.feed("import -", many_lines(20_000) + "?").refused("line 20001: ");
    shell.feed("import - --no-header", many_lines(1)).refused("for CSV and TSV");
    assert!(!shell.data().exists());
}

#[test]
fn duplicate_keys_are_reported_and_the_last_one_counts() {
    let shell = Shell::new();
    let ran = shell.feed("import -", "bucket,key,value\nb,k,1\na,k,other\nb,l,2\nb,k,3\nb,k,4\n");
    assert_eq!(ran.ok(), "Imported 3 keys.\n");
    assert_eq!(
        ran.errors(),
        "note: line 6: duplicate key \"k\" in \"b\", first at line 2\n\
         note: 2 duplicates in all; the last value of each key is kept\n"
    );
    assert_eq!(shell.ok("get k --bucket b"), "4\n");
}

#[test]
fn an_import_that_was_stopped_can_be_run_again() {
    let shell = Shell::new();
    shell.write("many.jsonl", many_lines(15_000));
    shell.write("small.toml", "[buckets.many]\nquota = \"500 KiB\"");
    shell.run("import many.jsonl --config small.toml").refused("can be run again");
    assert!((1..15_000).contains(&shell.ok("export").lines().count()));
    shell.ok("import many.jsonl");
    assert!(shell.ok("export") == many_lines(15_000));
}

#[test]
fn cloudflare_bulk_json_keeps_bytes_and_expiry() {
    let shell = Shell::new();
    shell.ok("set stale kept");
    let started_ms = UNIX_EPOCH.elapsed().unwrap().as_millis() as u64;
    let bulk = r#"[
        {"key": "text", "value": "12", "base64": false, "metadata": {"a": ["}"]}},
        {"key": "bytes", "value": "AP8=", "base64": true, "expiration": 4102444800},
        {
            "key": "brief", "value": "v", "expiration_ttl": 600
        },
        {"key": "stale", "value": "v", "expiration": 1000}
    ]"#;
    let ran = shell.feed("import -", bulk);
    assert_eq!(ran.ok(), "Imported 3 keys.\n");
    assert!(ran.errors().contains("line 2: the field \"metadata\" is not kept"));
    assert!(ran.errors().contains("line 7: a key that has expired is left out"));

    let bucket = Store::open(shell.data()).unwrap().bucket("default").unwrap();
    let entry =
        |key| bucket.get_entry(key).unwrap().map(|it| (it.value, it.expires_at_ms)).unwrap();
    assert_eq!(entry("text"), ("12".into(), None));
    assert_eq!(entry("stale"), ("kept".into(), None));
    assert_eq!(entry("bytes"), (b"\0\xff".into(), Some(4_102_444_800_000)));
    assert!((599_000..660_000).contains(&(entry("brief").1.unwrap() - started_ms)));
}

#[test]
fn no_cell_of_an_export_runs_in_a_spreadsheet_and_import_gives_each_back() {
    let shell = Shell::new();
    let store = Store::open(shell.data()).unwrap();
    let texts = ["=1+1", "+1", "-1+1", "@A1", "\t=1", " =1", "＝1", "'=1", "''", "'", "-5", "a"];
    for name in ["plain", "=bucket", "'quoted"] {
        let bucket = store.bucket(name).unwrap();
        for (number, text) in texts.into_iter().enumerate() {
            bucket.set(text, texts[texts.len() - 1 - number]).unwrap();
        }
    }
    // A spreadsheet that expects semicolons starts a cell after each, and after each line break.
    let pieces = store.bucket("pieces").unwrap();
    for text in ["a;=1+1;", "a;'b;+1", "a;'b", "a;-5;-6", "a\n@b", "\r\n=1", "a;\"=1"] {
        pieces.set(text, text).unwrap();
    }
    let numbers = store.bucket("numbers").unwrap();
    numbers.set("bytes", [0xf8_u8].as_slice()).unwrap();
    numbers.set("float", -1e-7).unwrap();
    numbers.set("infinite", f64::NEG_INFINITY).unwrap();
    numbers.set("integer", -5).unwrap();
    drop((numbers, pieces, store));

    assert_eq!(
        shell.ok("export --format csv --bucket numbers").replace('"', ""),
        "bucket,key,type,value,expires_at_ms\n\
         numbers,bytes,bytes-guarded,'+A==,\nnumbers,float,float,-1e-7,\n\
         numbers,infinite,float-guarded,'-inf,\nnumbers,integer,integer,-5,\n"
    );
    let guarded = shell.ok("export --format csv");
    for cell in guarded.split([',', ';', '\n']).map(|cell| cell.trim_matches('"').trim()) {
        let is_number = cell.starts_with('-') && cell.parse::<f64>().is_ok_and(f64::is_finite);
        assert!(is_number || !cell.starts_with(['=', '+', '-', '@', '＝']), "{cell}");
    }
    assert!(
        guarded.contains("\"a;-5;-6\",text,") && guarded.contains("\"a;''b;'+1\",text-guarded")
    );
    let bare = shell.ok("export --format csv --bare-cells");
    assert!(bare.contains("\n\"=bucket\",\"=1+1\",text,\"a\",\n") && !bare.contains("guarded"));
    // A spreadsheet saves a file with no quotes that it can do without.
    let (before, after) = guarded.split_at(guarded.find("\"pieces\"").unwrap());
    let (pieces, after) = after.split_at(after.find("\"plain\"").unwrap());
    let unquoted = |rows: &str| rows.replace('"', "").replace('\n', "\r\n");
    let saved = unquoted(before) + pieces + &unquoted(after);
    for (copy, file) in [guarded, shell.ok("export --format tsv"), bare, saved].iter().enumerate() {
        shell.feed(&format!("import - --data-dir {copy}"), file).ok();
        assert_eq!(contents(&shell, &copy.to_string()), contents(&shell, "ferrokv-data"));
    }
}

#[test]
fn no_flag_of_import_changes_a_key_of_an_export() {
    let shell = Shell::new();
    let store = Store::open(shell.data()).unwrap();
    for key in [&b"\xff"[..], b"=\xff", b"=1", br"C:\temp", br#"b"x""#] {
        store.bucket("default").unwrap().binary().set(key, "+1").unwrap();
    }
    drop(store);
    let expected = shell.ok("export");
    let table = shell.ok("export --format csv");
    let (_, rows) = table.split_once('\n').unwrap();
    for (number, (file, flags)) in [
        (table.clone(), "--ignore-column type"),
        (table.clone(), "--type text"),
        (rows.into(), "--no-header --key-column 2 --value-column 4"),
        (shell.ok("export --format csv --keys escaped"), "--keys escaped"),
        (shell.ok("export --keys escaped"), "--keys escaped"),
        (shell.ok("export --keys escaped"), ""),
    ]
    .into_iter()
    .enumerate()
    {
        shell.feed(&format!("import - --data-dir {number} {flags}"), file).ok();
        assert_eq!(shell.ok(&format!("export --data-dir {number}")), expected, "{flags}");
    }

    // The mark for hex speaks of the column `key` alone.
    let swapped = "import - --key-column value --value-column key --bucket swapped";
    shell.feed(swapped, "key,type,value\n0xff,text-hexkey,cafe\n").ok();
    assert_eq!(shell.ok("get cafe --bucket swapped"), "0xff\n");
}

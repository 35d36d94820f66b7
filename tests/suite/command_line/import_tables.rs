//! `import` of CSV and TSV, as people save them.

use ferrokv_tests::built;

use super::shell::Shell;

const CLEAN: &str = "place,mean temp\nZürich,9.125\n\"Köln\nNord\",-1234.5\n";
const IMPORT: &str = "import - --key-column place --value-column mean_temp --type float";

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

#[test]
fn a_file_gives_the_same_keys_however_it_was_saved() {
    let shell = Shell::new();
    let marked = format!("\u{feff}{CLEAN}");
    let saved: [Vec<u8>; 15] = [
        CLEAN.into(),
        marked.clone().into(),
        marked.replace("\n\"K", "\n\u{feff}\"K").into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        CLEAN.chars().map(|letter| letter as u8).collect(),
        CLEAN.replace('\n', "\r\n").replace("\r\nNord", "\nNord").into(),
        CLEAN.replace('\n', "\r").replace("\rNord", "\nNord").into(),
        CLEAN.replace(',', "\t").into(),
        CLEAN.replace(',', ", ").trim_end().into(),
        CLEAN.replace("place,mean temp", " PLACE ,Mean-Temp").into(),
        format!("\"Means\" by place, 2010\n\n{}\n,\n \n", CLEAN.replace("125\n", "125\n\n,,\n"))
            .into(),
        "sep=;\nplace;mean temp\nZürich;9,125\n\"Köln\nNord\";-1.234,5\n".into(),
        "mean temp,note,place\n\"9,125\",x,Zürich\n\"-1234,5\",,\"Köln\nNord\"\n".into(),
    ];
    for (number, file) in saved.iter().enumerate() {
        shell.feed(&format!("{IMPORT} --bucket {number}"), file).ok();
        assert_eq!(
            shell.ok(&format!("scan --bucket {number}")),
            "Köln\\nNord  float  -1234.5\nZürich      float  9.125\n",
            "{}",
            file.escape_ascii()
        );
    }
}

#[test]
fn what_is_ambiguous_or_broken_is_refused_with_its_line() {
    let shell = Shell::new();
    let cases: [(&[u8], &str); 17] = [
        (b"key;value\na;1\nb;1,234\n", "line 3: \"1,234\" may be 1234 or 1.234"),
        (b"key,value\na,1,5\n", "line 2: the row has 3 columns, not 2"),
        (b"key,value\r\n\r\na,1\r\nTotal\r\n", "line 4: the row has 1 of 2 columns"),
        (b"key,value\n\"a\nb\",1\nc,n/a\n", "line 4: \"n/a\" is not a float"),
        (b"key,value\n,1\n", "line 2: the key is empty"),
        (b"key,value\n\"a,1\nb,2\n", "line 2: a quote opens here and is never closed"),
        (b"key,value\n\"a,1\n\"b\",2\n", "line 2: text follows the closing quote"),
        (b"key,value\na,1\nkey,value\n", "line 3: the header is here a second time"),
        (
            b"key,value\na,1\n\xef\xbb\xbf\"key\",value\n",
            "line 3: the header is here a second time",
        ),
        (
            b"key,value\na,1\n\x1a",
            "line 3: the row has 1 of 2 columns, and starts with \"\\u{1a}\"",
        ),
        (b"key,value,Value\na,1,2\n", "line 1: more than one column is named \"value\""),
        (b"date,temp\na,1\n", "line 1 has \"date\", \"temp\""),
        (b"key,value\n\xc3\xa9,1\n\xe9,2\n", "line 3 has bytes that are not UTF-8, and line 2"),
        (b"\xef\xbb\xbfkey,value\n\xe9,2\n", "line 2: the text is not valid UTF-8"),
        (b"```csv\nkey,value\na,1\n```\n", "line 4: remove the code fence"),
        (b"key,value\na,#DIV/0!\n", "--skip-value leaves out such keys"),
        (b"PK\x03\x04", "save the sheet as CSV"),
    ];
    for (file, cause) in cases {
        shell.feed("import - --type float", file).refused(cause);
    }
    assert!(!shell.data().exists());
}

#[test]
fn a_whole_number_saved_as_a_float_is_taken_only_if_no_digit_was_lost() {
    let shell = Shell::new();
    let import = |rows: &str| shell.feed("import - --type integer", format!("key;value\n{rows}"));
    import("a;9007199254740993.0\nb;-1,234E+3\nc;1.234.567\nd;-4E+00\n").ok();
    let values = ["a", "b", "c", "d"].map(|key| shell.ok(&format!("get {key}")));
    assert_eq!(values, ["9007199254740993\n", "-1234\n", "1234567\n", "-4\n"]);
    import("d;4.10244E+12").refused("is not an integer");
    import("d;12.5").refused("is not an integer");
    import("d;1.000").refused("may be 1.000 or 1000");
}

#[test]
fn flags_settle_what_a_file_leaves_open() {
    let shell = Shell::new();
    shell.feed("import - --type float --decimal comma", "key;value\na;1,234\nb;1.234\n").ok();
    shell.feed("import - --no-header --key-column 2 --value-column 1", "1,5;c\n").ok();
    shell.feed("import - --encoding windows-1251", b"key,value\nd,\xe4\xe0\n").ok();
    assert_eq!(
        shell.ok("scan"),
        "a  float  1.234\nb  float  1234.0\nc  text   1,5\nd  text   да\n"
    );
}

#[test]
fn a_line_break_inside_a_cell_is_kept_as_it_is() {
    let shell = Shell::new();
    for ending in ["\r\n", "\n", "\r"] {
        shell.feed("import -", format!("key,value{ending}a,\"x\r\ny\rz\n\"{ending}")).ok();
        assert_eq!(shell.ok("get a"), "x\r\ny\rz\n\n");
    }
}

#[test]
fn a_column_is_taken_for_the_type_only_if_it_holds_types() {
    let shell = Shell::new();
    let import = "import - --key-column id --value-column name";
    let ran = shell.feed(import, "id,type,name\n1,pump,North\n");
    assert_eq!(ran.errors(), "note: `type` is not kept: \"pump\" is no type of a value\n");
    let ran = shell.feed(import, "id,type,name\n2,Integer,7\n3,,7\n");
    assert!(ran.errors().contains("line 2: `type` names the type"), "{}", ran.errors());
    for mixed in ["id,type,name\n4,text,a\n5,image,b\n", "id,type,name\n4,image,a\n5,text,b\n"] {
        shell.feed(import, mixed).refused("`--ignore-column type`");
        shell.feed(&format!("{import} --ignore-column type"), mixed).ok();
    }
    assert_eq!(
        shell.ok("scan"),
        "1  text     North\n2  integer  7\n3  text     7\n4  text     a\n5  text     b\n"
    );
}

#[test]
fn no_column_of_a_foreign_file_takes_effect_in_silence() {
    let shell = Shell::new();
    let import = "import - --key-column date --value-column temp";
    let file = "date,bucket,temp,expires_at_ms\n2010,0-10,5,7258118400000\n";
    assert_eq!(
        shell.feed(import, file).errors(),
        "note: line 2: `bucket` names the bucket of the key; \
         `--ignore-column bucket` sets it aside\n\
         note: line 2: `expires_at_ms` says when the key expires; \
         `--ignore-column expires_at_ms` sets it aside\n"
    );
    assert_eq!(shell.ok("get 2010 --bucket 0-10"), "5\n");
    for (flags, bucket) in [("--ignore-column bucket", "default"), ("--bucket b", "b")] {
        let ran = shell.feed(&format!("{import} {flags} --ignore-column expires_at_ms"), file);
        assert_eq!(ran.errors(), "note: the columns \"bucket\", \"expires_at_ms\" are not kept\n");
        assert!(shell.ok(&format!("export -b {bucket}")).ends_with("\"value\":\"5\"}\n"));
    }
}

#[test]
fn a_missing_value_is_refused_with_the_flag_that_skips_it() {
    let shell = Shell::new();
    for (r#type, value) in [("float", "1.5"), ("integer", "1"), ("boolean", "true")] {
        let import = format!("import - --type {type} --bucket {type}");
        let file = format!("key,value\na,{value}\nb,\nc,n/a\nd,{value}\ne\n");
        shell.feed(&import, &file).refused("line 3: the value is empty; --skip-empty");
        shell.feed(&format!("{import} --skip-empty"), &file).refused("--skip-value leaves out");
        let ran = shell.feed(&format!("{import} --skip-empty --skip-value n/a"), &file);
        assert!(ran.errors().contains("line 3 and 1 more: a key with an empty value is left out"));
        assert_eq!(
            shell.ok(&format!("scan --bucket {type}")),
            format!("a  {type}  {value}\nd  {type}  {value}\n")
        );
    }
}

#[test]
fn what_is_left_out_or_assumed_is_reported() {
    let ran = Shell::new().feed("import -", b"Stock\nkey,value,unit\nbolts ,12,\x80\nTotal,12\n");
    ran.ok();
    assert!(ran.errors().contains("line 4: this looks like a row of totals"));
    for note in ["read as Windows-1252", "line 2 is the header", "\"unit\" is not kept", "a space"]
    {
        assert!(ran.errors().contains(note), "{}", ran.errors());
    }
}

#[test]
fn a_character_across_the_end_of_a_buffer_stays_whole() {
    let (shell, text) = (Shell::new(), "é€😀".repeat(40_000));
    shell.feed("import -", format!("key,value\nk,{text}")).ok();
    assert!(shell.ok("get k") == text + "\n");
}

#[test]
fn an_imported_year_of_readings_is_what_the_plugin_would_have_stored() {
    let shell = Shell::new();
    let year = std::fs::read(built::checkout().join("tests/data/seattle-temps.csv")).unwrap();
    shell
        .feed("import - -b readings --key-column date --value-column temp --type float", &year)
        .ok();
    shell.feed("run @sensor-log --grant readings --data-dir by-plugin", year).ok();
    assert!(shell.ok("export") == shell.ok("export --data-dir by-plugin"));
}

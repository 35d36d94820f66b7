//! Any cells come back exactly from a table, guarded or not, whatever ends its lines.

#![no_main]

use ferrokv_protocol::value::Value;
use ferrokv_transfer::formula;
use ferrokv_transfer_fuzz::records;

libfuzzer_sys::fuzz_target!(|input: (u8, Vec<(&str, &str)>)| {
    let (choice, pairs) = input;
    let delimiter = [",", ";", "\t", "|"][usize::from(choice % 4)];
    let ending = ["\n", "\r\n", "\r"][usize::from(choice % 3)];
    let mut file = ["key", "type", "value"].join(delimiter) + ending;
    for (key, value) in &pairs {
        let is_guarded = formula::could_run(key) || formula::could_run(value);
        let [key, value] = [key, value].map(|text| {
            let text = if is_guarded { formula::guard(text) } else { text.to_string() };
            assert!(!formula::could_run(&text));
            format!("\"{}\"", text.replace('"', "\"\""))
        });
        let mark = if is_guarded { formula::MARK } else { "" };
        file += &([key, format!("text{mark}"), value].join(delimiter) + ending);
    }
    let read = records(file.as_bytes(), 1 + usize::from(choice), None, "").unwrap();
    assert_eq!(read.len(), pairs.len());
    for (record, (key, value)) in read.into_iter().zip(pairs) {
        assert_eq!((record.key.as_slice(), record.value), (key.as_bytes(), Value::from(value)));
    }
});

//! Writes a value of each type, and prints the keys of all languages that hold the same.

use ferrokv::kv::kv_store::{self, Value};

wit_bindgen::generate!({ path: "../../../wit/kv", world: "plugin", additional_derives: [PartialEq] });

struct Values;
wasip2::cli::command::export!(Values);

impl wasip2::exports::cli::run::Guest for Values {
    fn run() -> Result<(), ()> {
        let samples = [
            ("integer", Value::Integer(i64::MIN + 1)),
            ("float", Value::Float(0.1 + 0.2)),
            ("text", Value::Text("é\0世🦀".into())),
            ("boolean", Value::Boolean(true)),
            ("bytes", Value::Bytes(vec![0x00, 0x80, 0xff])),
        ];
        let bucket = kv_store::open("values").map_err(drop)?;
        let out = wasip2::cli::stdout::get_stdout();
        for (name, sample) in samples {
            bucket.set(&format!("rust/{name}"), &sample).map_err(drop)?;
            for language in ["c", "javascript", "python", "rust"] {
                let key = format!("{language}/{name}");
                if bucket.get(&key).map_err(drop)?.as_ref() == Some(&sample) {
                    out.blocking_write_and_flush(format!("{key}\n").as_bytes()).map_err(drop)?;
                }
            }
        }
        Ok(())
    }
}

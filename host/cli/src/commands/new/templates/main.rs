//! Counts its runs in the bucket `default`.

use ferrokv::kv::kv_store;

wit_bindgen::generate!({ generate_all });

fn main() -> Result<(), kv_store::Error> {
    let bucket = kv_store::open("default")?;
    println!("run {}", bucket.increment("runs", 1)?);
    Ok(())
}

//! The commands that all drafts of `wasi:keyvalue` have. Each names its bucket second.

use crate::scripted::{Reply, shown};
use crate::wasi::keyvalue::{atomics, batch, store};

pub fn command(words: &[&str]) -> Reply {
    let bucket = store::open(words[1])?;
    let owned = |keys: &[&str]| keys.iter().map(|&key| key.into()).collect::<Vec<String>>();
    Ok(match (words[0], &words[2..]) {
        ("get", [key]) => vec![shown(bucket.get(key)?)],
        ("set", [key, value]) => bucket.set(key, value.as_bytes()).map(|()| Vec::new())?,
        ("delete", [key]) => bucket.delete(key).map(|()| Vec::new())?,
        ("exists", [key]) => vec![bucket.exists(key)?.to_string()],
        // Answers with the next cursor, or an empty word at the end, and then the keys.
        ("list", cursor) => {
            let page = crate::list_keys(&bucket, cursor.first().copied())?;
            let cursor = page.cursor.map(|cursor| cursor.to_string()).unwrap_or_default();
            [cursor].into_iter().chain(page.keys).collect()
        }
        ("increment", [key, delta]) => {
            vec![atomics::increment(&bucket, key, delta.parse()?)?.to_string()]
        }
        ("get-many", keys) => {
            let answers = batch::get_many(&bucket, &owned(keys))?;
            answers.into_iter().map(crate::describe).collect()
        }
        ("set-many", pairs) => {
            let pairs = pairs.chunks(2).map(|pair| (pair[0].into(), pair[1].into()));
            batch::set_many(&bucket, &pairs.collect::<Vec<_>>()).map(|()| Vec::new())?
        }
        ("delete-many", keys) => batch::delete_many(&bucket, &owned(keys)).map(|()| Vec::new())?,
        _ => panic!("no such command"),
    })
}

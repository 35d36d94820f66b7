//! Uses `fermyon:spin/key-value@2.0.0`, as Spin publishes it.

#[path = "../../scripted.rs"]
mod scripted;

use fermyon::spin2_0_0::key_value::Store;
use scripted::{Reply, shown};

wit_bindgen::generate!({
    path: env!("SPIN_WIT"),
    inline: "
        package ferrokv:spin-tests;

        world spin-plugin {
            import fermyon:spin/key-value@2.0.0;
        }
    ",
    world: "ferrokv:spin-tests/spin-plugin",
    generate_all,
});

fn command(words: &[&str]) -> Reply {
    let store = Store::open(words[1])?;
    Ok(match (words[0], &words[2..]) {
        ("get", [key]) => vec![shown(store.get(key)?)],
        ("set", [key, value]) => store.set(key, value.as_bytes()).map(|()| Vec::new())?,
        ("delete", [key]) => store.delete(key).map(|()| Vec::new())?,
        ("exists", [key]) => vec![store.exists(key)?.to_string()],
        // All keys come at once, so the word for the next cursor is empty.
        ("list", []) => [String::new()].into_iter().chain(store.get_keys()?).collect(),
        ("leak", []) => loop {
            std::mem::forget(Store::open(words[1])?);
        },
        _ => panic!("no such command"),
    })
}

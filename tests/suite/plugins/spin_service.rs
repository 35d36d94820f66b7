//! A plugin for `spin:key-value@3.0.0` and WASI 0.3, under `ferrokv serve`.

use ferrokv_tests::server::Server;

#[test]
fn data_of_spins_async_interface_is_there_after_a_kill() {
    let directory = tempfile::tempdir().unwrap();
    let server = Server::start(directory.path(), "spin-service", &[]);
    assert_eq!(server.get("/list/default"), (200, String::new()));
    for target in ["/set/default/b/2", "/set/default/a/1", "/set/default/c/3", "/delete/default/c"]
    {
        assert_eq!(server.get(target), (200, "()".into()));
    }
    drop(server);

    let server = Server::start(directory.path(), "spin-service", &[]);
    assert_eq!(server.get("/no-such-command/default").0, 500);
    for (target, answer) in [
        ("/get/default/a", r#"Some(Ok("1"))"#),
        ("/get/default/c", "None"),
        ("/exists/default/b", "true"),
        ("/exists/default/c", "false"),
        ("/list/default", "a b"),
        ("/get/other/a", "Error::AccessDenied"),
    ] {
        assert_eq!(server.get(target), (200, answer.into()));
    }
}

#[test]
fn calls_under_way_at_once_all_end_unless_they_hold_too_much() {
    let directory = tempfile::tempdir().unwrap();
    let server = Server::start(directory.path(), "spin-service", &[]);
    assert_eq!(server.get("/flood/default/50/10").1, "done");
    assert_eq!(server.get("/list/default").1.split(' ').count(), 50);
    // Three are too many. On a busy machine the first can end before the third has begun.
    assert!(server.get("/flood/default/5/24000000").1.contains("under way"));
}

#[test]
fn async_plugin_that_spins_past_its_time_gives_a_504() {
    let directory = tempfile::tempdir().unwrap();
    let server = Server::start(directory.path(), "spin-service", &["--timeout", "300ms"]);
    assert_eq!(server.get("/spin/default").0, 504);
}

//! `ferrokv serve`, with a `wasi:keyvalue` counter, on loopback.

use std::io::ErrorKind;
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Instant;

use ferrokv::Store;
use ferrokv_tests::built;
use ferrokv_tests::server::{Client, Server};
use ferrokv_tests::syncs::eventually;
use rustix::process::Signal;
use tempfile::TempDir;

const CONNECTIONS: usize = 64;

fn serve(flags: &[&str]) -> (TempDir, Server) {
    let directory = tempfile::tempdir().unwrap();
    let server = Server::start(directory.path(), "http-counter", flags);
    (directory, server)
}

fn stored_hits(directory: &TempDir) -> usize {
    let hits = Store::open(directory).unwrap().bucket("default").unwrap().get::<i64>("hits");
    hits.unwrap().unwrap_or(0) as usize
}

/// Asks on every connection for as long as `go_on` and the server do. Returns the counts, sorted.
fn load(server: &Server, go_on: impl Fn() -> bool + Sync) -> Vec<usize> {
    let clients: Vec<_> = (0..CONNECTIONS).map(|_| server.connect()).collect();
    let mut counts: Vec<_> = thread::scope(|scope| {
        let ask = |mut client: Client| {
            let go_on = &go_on;
            scope.spawn(move || {
                let responses = std::iter::from_fn(|| go_on().then(|| client.get("/").ok())?);
                let count = |(status, body): (u16, String)| {
                    body.parse().unwrap_or_else(|_| panic!("{status}"))
                };
                responses.map(count).collect::<Vec<usize>>()
            })
        };
        let askers: Vec<_> = clients.into_iter().map(ask).collect();
        askers.into_iter().flat_map(|asker| asker.join().unwrap()).collect()
    });
    counts.sort_unstable();
    counts
}

#[test]
fn counter_takes_20_000_requests_on_64_connections_and_ends_at_20_000() {
    let (directory, server) = serve(&[]);
    let (sent, started) = (AtomicUsize::new(0), Instant::now());
    let counts = load(&server, || sent.fetch_add(1, SeqCst) < 20_000);
    println!("{:.0} requests per second", 20_000.0 / started.elapsed().as_secs_f64());
    assert!(counts.into_iter().eq(1..=20_000));
    assert_eq!(server.stop(), "");
    assert_eq!(stored_hits(&directory), 20_000);
}

#[test]
fn server_killed_under_load_has_lost_no_answered_request() {
    let directory = tempfile::tempdir().unwrap();
    let mut highest = 0;
    for last in [300, 457, 811, 200] {
        let mut server = Server::start(directory.path(), "http-counter", &[]);
        let sent = AtomicUsize::new(0);
        let counts = load(&server, || {
            if sent.fetch_add(1, SeqCst) == last {
                server.signal(Signal::KILL);
            }
            true
        });
        server.wait();
        assert!(counts[0] > highest, "{} was answered before, and again", counts[0]);
        highest = counts[counts.len() - 1];
    }
    assert!(stored_hits(&directory) >= highest);
}

#[test]
fn failing_plugin_gives_a_500_and_a_log_line_and_the_server_goes_on() {
    let (_directory, server) = serve(&[]);
    let mut client = server.connect();
    assert_eq!(client.get("/trap").unwrap().0, 500);
    assert_eq!(client.get("/silent").unwrap().0, 500);
    assert_eq!(client.get("/").unwrap(), (200, "1".into()));
    // Once the head has gone out, all that is left is to break the response off.
    // The plugin counts two hits of its own, and traps at the one after those.
    client.send("GET /trap-in-body?4 HTTP/1.1\r\nhost: test\r\n\r\n").unwrap();
    client.await_head();
    assert_eq!(server.get("/").0, 200);
    assert_eq!(client.response().unwrap_err().kind(), ErrorKind::UnexpectedEof);
    assert_eq!(server.get("/"), (200, "5".into()));

    let log = server.stop();
    assert!(log.contains(r#"GET "/trap": the plugin was stopped: wasm trap"#), "{log}");
    assert!(log.contains(r#"GET "/silent": the plugin gave no response"#), "{log}");
    assert_eq!(log.lines().count(), 3, "{log}");
}

#[test]
fn plugin_that_spins_or_sleeps_past_its_time_gives_a_504() {
    let (_directory, server) = serve(&["--timeout", "300ms"]);
    thread::scope(|scope| {
        for target in ["/spin", "/wait?100"] {
            let server = &server;
            scope.spawn(move || assert_eq!(server.get(target).0, 504));
        }
    });
    assert_eq!(server.stop().matches("time limit of 300ms").count(), 2);
}

#[test]
fn plugins_spinning_on_every_thread_keep_no_other_request_from_its_answer() {
    let (_directory, server) = serve(&["--timeout", "1h"]);
    let threads = thread::available_parallelism().unwrap().get();
    let mut spinners: Vec<_> = (0..(2 * threads).min(100)).map(|_| server.connect()).collect();
    spinners.iter_mut().for_each(|it| it.send("GET /spin HTTP/1.1\r\nhost: test\r\n\r\n").unwrap());
    for count in 1..4 {
        assert_eq!(server.get("/"), (200, count.to_string()));
    }
}

#[test]
fn request_past_the_body_limit_or_malformed_never_reaches_the_plugin() {
    let (directory, server) = serve(&["--max-body", "10"]);
    let post = |target: &str, rest: &str| {
        let mut client = server.connect();
        client.send(&format!("POST {target} HTTP/1.1\r\n{rest}")).unwrap();
        client.response().unwrap()
    };
    assert_eq!(
        post("/length", "host: test\r\ncontent-length: 10\r\n\r\n0123456789"),
        (200, "10".into())
    );
    assert_eq!(post("/", "host: test\r\ncontent-length: 11\r\n\r\n").0, 413);
    let chunks = "6\r\n012345\r\n5\r\n01234\r\n0\r\n\r\n";
    assert_eq!(
        post("/", &format!("host: test\r\ntransfer-encoding: chunked\r\n\r\n{chunks}")).0,
        413
    );
    assert_eq!(post("/", "\r\n").0, 400);
    assert_eq!(post("/", "no header\r\n\r\n").0, 400);
    server.stop();
    assert_eq!(stored_hits(&directory), 0);
}

#[test]
fn requests_past_the_limit_wait_their_turn() {
    // Each of these ends only once the other has begun, which one at a time cannot do.
    let statuses = |flags: &[&str]| {
        let (_directory, server) = serve(flags);
        let mut clients = [server.connect(), server.connect()];
        clients
            .iter_mut()
            .for_each(|it| it.send("GET /wait?2 HTTP/1.1\r\nhost: test\r\n\r\n").unwrap());
        clients.map(|mut client| client.response().unwrap().0)
    };
    assert_eq!(statuses(&["--max-requests", "2"]), [200, 200]);
    assert!(statuses(&["--max-requests", "1", "--timeout", "500ms"]).contains(&504));
    assert!(statuses(&["--max-connections", "1", "--timeout", "500ms"]).contains(&504));
}

#[test]
fn signal_stops_the_server_once_the_request_in_hand_is_answered() {
    for signal in [Signal::INT, Signal::TERM] {
        let (directory, mut server) = serve(&[]);
        let (mut idle, mut busy) = (server.connect(), server.connect());
        idle.get("/").unwrap();
        // The server asks for the body only once it has the request in hand.
        busy.send(
            "POST / HTTP/1.1\r\nhost: test\r\nexpect: 100-continue\r\ncontent-length: 1\r\n\r\n",
        )
        .unwrap();
        assert_eq!(busy.response().unwrap().0, 100);

        server.signal(signal);
        eventually(|| idle.response().is_err());
        assert!(TcpStream::connect(server.address).is_err());
        busy.send("x").unwrap();
        assert_eq!(busy.response().unwrap(), (200, "2".into()));
        let (status, log) = server.wait();
        assert_eq!((status.code(), log.as_str(), stored_hits(&directory)), (Some(0), "", 2));
    }
}

#[test]
fn outgoing_request_is_denied_unless_its_host_is_allowed() {
    let (_upstream_directory, upstream) = serve(&[]);
    let forbidden = TcpListener::bind("127.0.0.1:0").unwrap();
    forbidden.set_nonblocking(true).unwrap();
    let (allowed, other) = (upstream.address.to_string(), forbidden.local_addr().unwrap());
    let fetch = |server: &Server, authority: &str| server.get(&format!("/fetch?{authority}")).1;
    let denied = "Err(ErrorCode::HttpRequestDenied)";

    let (_directory, server) = serve(&[]);
    assert_eq!(fetch(&server, &allowed), denied);
    assert!(server.stop().contains("--allow-host"));

    let (_directory, server) = serve(&["--allow-host", &allowed]);
    assert_eq!(fetch(&server, &allowed), "Ok(200)");
    assert_eq!(fetch(&server, &other.to_string()), denied);
    assert_eq!(fetch(&server, &format!("localhost:{}", upstream.address.port())), denied);

    assert_eq!(forbidden.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
    assert_eq!(upstream.get("/"), (200, "2".into()));
}

#[test]
fn wrong_kind_of_plugin_or_a_taken_port_is_named_and_makes_no_store() {
    let (directory, taken) =
        (tempfile::tempdir().unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    let taken = taken.local_addr().unwrap().to_string();
    for (name, cause) in
        [("unruly", "is not a wasi:http handler"), ("http-counter", "cannot listen on")]
    {
        let mut serve = built::ferrokv();
        serve.current_dir(&directory).arg("serve").arg(built::component(name));
        let output = serve.args(["--addr", &taken]).output().unwrap();
        assert_eq!(output.status.code(), Some(2));
        assert!(String::from_utf8_lossy(&output.stderr).contains(cause), "{output:?}");
    }
    assert_eq!(directory.path().read_dir().unwrap().count(), 0);
}

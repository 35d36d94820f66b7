use std::io::{self, Write};
use std::net::TcpStream;
use std::path::Path;
use std::thread;

use ferrokv_tests::server::Server;

fn serve(data: &Path) -> Server {
    Server::start(data, "link-shortener", &["--grant", "links"])
}

fn put(server: &Server, name: &str, url: &str) -> u16 {
    let mut client = server.connect();
    let head = format!("PUT /{name} HTTP/1.1\r\nhost: test\r\ncontent-length: {}", url.len());
    client.send(&format!("{head}\r\n\r\n{url}")).unwrap();
    client.response().unwrap().0
}

#[test]
fn one_of_the_rivals_for_a_name_wins_and_its_link_outlasts_a_kill() {
    let data = tempfile::tempdir().unwrap();
    let server = serve(data.path());
    assert_eq!(server.get("/help").0, 404);
    assert_eq!(put(&server, "help", "javascript:alert(1)"), 400);
    assert_eq!(put(&server, "no/name", "https://example.com/"), 400);

    let urls: Vec<_> = (0..8).map(|rival| format!("https://example.com/{rival}")).collect();
    let mut answers: Vec<_> = thread::scope(|scope| {
        let server = &server;
        let rivals: Vec<_> =
            urls.iter().map(|url| scope.spawn(move || (put(server, "help", url), url))).collect();
        rivals.into_iter().map(|rival| rival.join().unwrap()).collect()
    });
    answers.sort();
    assert_eq!([answers[0].0, answers[1].0, answers[7].0], [201, 409, 409]);

    drop(server);
    let server = serve(data.path());
    let mut stream = TcpStream::connect(server.address).unwrap();
    stream.write_all(b"GET /help HTTP/1.1\r\nhost: test\r\nconnection: close\r\n\r\n").unwrap();
    let response = io::read_to_string(stream).unwrap();
    assert!(response.starts_with("HTTP/1.1 302"), "{response}");
    assert!(response.contains(&format!("location: {}\r\n", answers[0].1)), "{response}");
}

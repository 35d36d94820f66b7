//! The gateway as it is committed, under `ferrokv up`.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::net::TcpStream;
use std::path::{Path, PathBuf};

use ferrokv::{Entry, Store};
use ferrokv_tests::built::checkout;
use ferrokv_tests::syncs::{PATIENCE, eventually};

use crate::command_line::shell::{Host, Shell};

const SENSOR_FILE: &str = "sensor/seattle-temps.csv";

/// It is killed when dropped.
struct Gateway {
    _host: Host,
    address: String,
}

impl Gateway {
    /// Its log goes to the file `log`.
    fn start(shell: &Shell, settings: &Path) -> Self {
        let mut up = shell.command("up --addr 127.0.0.1:0 --config");
        up.arg(settings).stderr(File::create(shell.path("log")).unwrap());
        let mut host = Host(up.spawn().unwrap());
        let mut line = String::new();
        BufReader::new(host.0.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        let Some(address) = line.trim().strip_prefix("listening on http://") else {
            panic!("the gateway did not start: {}", log(shell));
        };
        Self { _host: host, address: address.into() }
    }

    /// The whole response, with its head.
    fn request(&self, method_and_path: &str) -> String {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream
            .write_all(format!("{method_and_path} HTTP/1.0\r\nhost: test\r\n\r\n").as_bytes())
            .unwrap();
        io::read_to_string(stream).unwrap()
    }

    /// The page, once it sums up `count` readings.
    fn page_with(&self, count: usize) -> String {
        let mut page = String::new();
        eventually(|| {
            page = self.request("GET /");
            words(&page).contains(&format!("Readings {count} on"))
        });
        page
    }
}

fn example(file: &str) -> PathBuf {
    checkout().join("guest-examples/gateway").join(file)
}

/// Copies the example, with a sensor's file of its own, and returns its settings file.
fn copy_with(shell: &Shell, readings: impl AsRef<[u8]>) -> PathBuf {
    for plugin in ["logger.wasm", "summary.wasm", "dashboard.wasm"] {
        fs::copy(example(plugin), shell.path(plugin)).unwrap();
    }
    let settings = fs::read_to_string(example("gateway.toml")).unwrap();
    let settings = settings.replace("../../tests/data", "sensor").replace("\"3s\"", "\"200ms\"");
    shell.write("gateway.toml", settings);
    fs::create_dir(shell.path("sensor")).unwrap();
    shell.write(SENSOR_FILE, readings);
    shell.path("gateway.toml")
}

fn append(shell: &Shell, text: &str) {
    let mut file = File::options().append(true).open(shell.path(SENSOR_FILE)).unwrap();
    file.write_all(text.as_bytes()).unwrap();
}

fn log(shell: &Shell) -> String {
    fs::read_to_string(shell.path("log")).unwrap()
}

/// What a page says, without its tags.
fn words(page: &str) -> String {
    let texts = page.split('<').filter_map(|piece| Some(piece.split_once('>')?.1));
    Vec::from_iter(texts.flat_map(str::split_whitespace)).join(" ")
}

#[test]
fn one_command_turns_the_seattle_year_into_a_chart() {
    let shell = Shell::new();
    let gateway = Gateway::start(&shell, &example("gateway.toml"));
    let page = gateway.page_with(8759);
    let words = words(&page);
    for expected in [
        "Air temperature in Seattle 1 January 2010 to 31 December 2010",
        "Lowest 37.5 °F 24 December 2010 Mean 52.0 °F of all readings Highest 75.9 °F 28 July 2010",
        "Readings 8759 on 365 days",
        "Public-domain data from NOAA.",
    ] {
        assert!(words.contains(expected), "{expected} is not in {words}");
    }
    assert_eq!(page.matches("<rect class=\"day\"").count(), 365);
    assert!(!page.contains("//"), "the page names another origin");
    assert!(gateway.request("GET /style.css").contains("content-type: text/css"));
    assert!(gateway.request("GET /missing").starts_with("HTTP/1.0 404"));
    assert!(gateway.request("DELETE /").starts_with("HTTP/1.0 405"));
    assert_eq!(shell.ok("get --bucket summaries 2010/07/28/high"), "75.9\n");
    let log = log(&shell);
    assert!(log.lines().all(|line| line.contains(" INFO ")), "{log}");
}

#[test]
fn restart_after_a_kill_writes_only_what_is_new() {
    let shell = Shell::new();
    let year = fs::read(checkout().join("tests/data/seattle-temps.csv")).unwrap();
    let settings = copy_with(&shell, year);
    let run_until = |count| {
        Gateway::start(&shell, &settings).page_with(count);
        let store = Store::open(shell.data()).unwrap();
        ["readings", "summaries"].map(|name| {
            let entries = store.bucket(name).unwrap().prefix("2010/").map(Result::unwrap);
            Vec::from_iter(entries.map(|Entry { key, version, .. }| (key, version)))
        })
    };
    let before = run_until(8759);
    assert_eq!([before[0].len(), before[1].len()], [8759, 4 * 365]);
    append(&shell, "\n2011/01/01 00:00,41\n");
    assert!(run_until(8760) == before, "a key of 2010 was written again");
}

#[test]
fn logger_follows_a_file_that_grows_has_bad_lines_and_is_rotated() {
    let shell = Shell::new();
    let gateway = Gateway::start(&shell, &copy_with(&shell, "\u{feff}time,value\r\n"));
    assert!(gateway.request("GET /").contains("There is no summary yet."));

    append(&shell, "2024/02/28 10:00,-2\r\nwarm\n2024/02/28 11:00,NaN\n\n2024/03/01 10:00,1");
    gateway.page_with(2);
    append(&shell, "2.5\n2024/03/01 11:00,4.5\n");
    let page = gateway.page_with(3);
    assert!(words(&page).contains("1 March 2024: low 4.5, mean 8.5, high 12.5 °F"), "{page}");
    let mean = page.split("<path class=\"mean\"").nth(1).unwrap().split('>').next().unwrap();
    assert_eq!(mean.matches('M').count(), 2, "the line crosses a day with no readings: {mean}");

    let longer: String = (0..20).map(|hour| format!("2024/03/02 {hour:02}:00,7\n")).collect();
    shell.write("next.csv", longer);
    fs::rename(shell.path("next.csv"), shell.path(SENSOR_FILE)).unwrap();
    gateway.page_with(23);
    let log = log(&shell);
    assert_eq!(log.matches("is not a reading").count(), 2, "{log}");
    assert!(log.contains("line 3 of") && log.contains("line 4 of"), "{log}");
}

#[test]
fn stored_text_stays_text_in_the_page() {
    let shell = Shell::new();
    let gateway = Gateway::start(&shell, &copy_with(&shell, "2024/02/28 10:00,5\n"));
    gateway.page_with(1);
    let markup = "</title></svg><script>alert(\"&\")</script>";
    shell.feed("set --bucket notes 2024/02/28 -", markup).ok();
    shell.ok("set --bucket notes <script> other");
    shell.ok("set --bucket summaries 2024/02/28/<script> other");

    let page = gateway.page_with(1);
    let escaped = "&lt;/title&gt;&lt;/svg&gt;&lt;script&gt;alert(&quot;&amp;&quot;)&lt;/script&gt;";
    assert_eq!(page.matches(escaped).count(), 2, "{page}");
    assert!(!page.contains("<script") && !page.contains("NaN"), "{page}");
    assert!(page.contains("content-security-policy: default-src 'none';"), "{page}");
}

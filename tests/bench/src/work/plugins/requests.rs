//! A handler's requests, beside a handler whose requests all spin.

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};
use ferrokv_tests::server::Client;
use ferrokv_workload::Latencies;

use super::plugin::{Plugin, UNDER_WAY};
use super::service::Service;
use crate::figures::Figures;
use crate::process::now_ns;

const DURATION: Duration = Duration::from_secs(3);

/// Times requests that read a key, one after another on one connection, while `spinning` requests to
/// another plugin never end.
pub fn requests(spinning: u32, directory: &Path) -> Result<Figures> {
    let mut service = Service::start(directory, &[])?;
    service.plugins.insert("stuck".into(), Plugin::handler("stuck")?.with("timeout = '1h'"));
    service.add("quick", Plugin::handler("quick")?)?;
    let address = service.await_address()?;
    let mut stuck_clients: Vec<_> = (0..spinning).map(|_| Client::connect(address)).collect();
    for client in &mut stuck_clients {
        client.send("GET /stuck/spin HTTP/1.1\r\nhost: bench\r\n\r\n")?;
        service.host.await_line(UNDER_WAY)?;
    }

    let mut client = Client::connect(address);
    let mut latencies = Latencies::default();
    let mut count = 0;
    let started = now_ns();
    let mut previous = started;
    while Duration::from_nanos(previous - started) < DURATION {
        let (status, _) = client.get("/quick/read")?;
        ensure!(status == 200, "a request got the status {status}");
        let now = now_ns();
        latencies.record(now - previous);
        previous = now;
        count += 1;
    }
    let mut figures = Figures::default();
    figures.record("request", latencies.measure(count, previous - started));
    Ok(figures)
}

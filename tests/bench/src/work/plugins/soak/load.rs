//! The plugins of the soak, and what is done to their host each second.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use ferrokv_tests::server::Client;

use crate::figures::Figures;
use crate::process::Usage;
use crate::work::plugins::plugin::Plugin;
use crate::work::plugins::service::{OWN_CACHE, READY, Service};

/// So little that the memtable and the cache are full, and turn over, within the first minutes.
const MEMORY: &str = "memory = '8 MiB'";
const SECONDS_PER_RELOAD: u64 = 5;
const RELOADS_PER_NEW_CODE: u32 = 6;
const GOOD_REQUESTS_PER_SECOND: usize = 20;

struct Command {
    name: &'static str,
    part: &'static str,
    settings: &'static str,
    /// A part of the error that each of its runs must end with.
    fails_with: Option<&'static str>,
}

/// The commands that no reload changes.
const COMMANDS: [Command; 8] = [
    Command { name: "writer", part: "write 100", settings: "every = '100ms'", fails_with: None },
    Command { name: "watcher", part: "follow", settings: "", fails_with: None },
    Command { name: "flooder", part: "flood 1000", settings: "every = '1s'", fails_with: None },
    Command {
        name: "trapper",
        part: "trap",
        settings: "every = '200ms'",
        fails_with: Some("unreachable"),
    },
    Command { name: "restarter", part: "trap", settings: "", fails_with: Some("unreachable") },
    Command {
        name: "hog",
        part: "allocate",
        settings: "every = '1300ms'\nmax-memory = '8 MiB'",
        fails_with: Some("its limit is"),
    },
    Command {
        name: "spinner",
        part: "spin",
        settings: "every = '1700ms'\ntimeout = '30ms'",
        fails_with: Some("time limit"),
    },
    Command {
        name: "waiter",
        part: "follow",
        settings: "every = '700ms'\ntimeout = '100ms'",
        fails_with: Some("time limit"),
    },
];

/// The requests of each second that must fail, with their status.
const BAD_REQUESTS: [(&str, u16); 4] =
    [("/web/trap", 500), ("/web/allocate", 500), ("/slow/follow", 504), ("/nowhere", 404)];

pub struct Load {
    service: Service,
    address: SocketAddr,
    changing_file: PathBuf,
    reloads: u32,
    requests: u32,
}

impl Load {
    pub fn start(directory: &Path) -> Result<Self> {
        let mut service = Service::start(directory, &[OWN_CACHE, MEMORY])?;
        for Command { name, part, settings, .. } in COMMANDS {
            service.plugins.insert(name.into(), Plugin::neighbour(part)?.with(settings));
        }
        service.plugins.insert("web".into(), web(0)?);
        service.add("slow", Plugin::handler("slow")?.with("timeout = '50ms'"))?;
        let address = service.await_address()?;
        let changing_file = directory.join("changing.wasm");
        Ok(Self { service, address, changing_file, reloads: 0, requests: 0 })
    }

    pub fn play_second(&mut self, second: u64) -> Result<()> {
        if second.is_multiple_of(SECONDS_PER_RELOAD) {
            self.reload()?;
        }
        let mut client = Client::connect(self.address);
        let good_requests = [("/web/read", 200); GOOD_REQUESTS_PER_SECOND];
        for (path, status) in good_requests.into_iter().chain(BAD_REQUESTS) {
            expect(&mut client, path, status)?;
            self.requests += 1;
        }
        let mut scraper = Client::connect(self.service.metrics_address);
        expect(&mut scraper, "/metrics", 200)?;
        expect(&mut scraper, "/healthz", 200)
    }

    /// Changes a handler's settings, replaces a command by one of a new name, and now and then
    /// gives another command code that must be compiled.
    fn reload(&mut self) -> Result<()> {
        let plugins = &mut self.service.plugins;
        plugins.remove(&format!("visitor-{}", self.reloads));
        self.reloads += 1;
        plugins.insert(format!("visitor-{}", self.reloads), Plugin::neighbour("follow")?);
        plugins.insert("web".into(), web(self.reloads)?);
        let edition = self.reloads / RELOADS_PER_NEW_CODE;
        let changing = Plugin::neighbour("idle")?.copied_to(&self.changing_file, edition)?;
        plugins.insert("changing".into(), changing);
        self.service.reload()?;
        self.service.host.await_line(READY)?;

        let listed = self.service.statuses()?;
        let names = listed.iter().map(|status| &status.name);
        ensure!(names.eq(self.service.plugins.keys()), "a reload left these plugins: {listed:?}");
        Ok(())
    }

    pub fn host_usage(&self) -> Result<Usage> {
        self.service.host.usage()
    }

    /// What the host has been through. It fails if a command did not end as it should.
    pub fn counts(&self) -> Result<Figures> {
        let statuses = self.service.statuses()?;
        let (mut runs, mut failures) = (0, 0);
        for Command { name, fails_with, .. } in COMMANDS {
            let status = statuses.iter().find(|status| status.name == name);
            let status = status.with_context(|| format!("the plugin {name} has gone"))?;
            let is_as_planned = match (fails_with, &status.last_error) {
                (Some(cause), Some(error)) => error.contains(cause),
                (None, None) => status.runs > 0,
                _ => false,
            };
            ensure!(is_as_planned, "a plugin did not play its part: {status:?}");
            runs += status.runs;
            failures += status.errors;
        }
        let mut figures = Figures::default();
        figures.set("run-count", runs as f64);
        figures.set("failure-count", failures as f64);
        figures.set("request-count", self.requests.into());
        figures.set("reload-count", self.reloads.into());
        Ok(figures)
    }
}

fn web(reloads: u32) -> Result<Plugin> {
    let variables = format!("vars = {{ reloads = '{reloads}' }}");
    Ok(Plugin::handler("web")?.with("max-memory = '8 MiB'").with(&variables))
}

fn expect(client: &mut Client, path: &str, expected: u16) -> Result<()> {
    let (status, body) = client.get(path).with_context(|| format!("no answer to {path}"))?;
    ensure!(status == expected, "{path} gave {status} in place of {expected}: {body}");
    Ok(())
}

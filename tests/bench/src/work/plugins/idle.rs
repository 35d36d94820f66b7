//! What a plugin costs while it does nothing.

use std::path::Path;
use std::time::Duration;

use anyhow::Result;

use super::plugin::{Plugin, UNDER_WAY};
use super::service::{OWN_CACHE, Service};
use crate::figures::Figures;
use crate::process::Usage;

const PLUGINS: u32 = 50;
/// For the threads that loaded the plugins to end.
const SETTLING: Duration = Duration::from_millis(500);

/// Measures a host with one plugin and with 50, of which no two share their code. It does so when
/// the host compiles them, and again when it finds them in the cache.
pub fn idle(directory: &Path) -> Result<Figures> {
    let mut figures = Figures::default();
    for start in ["first", "later"] {
        let mut service = Service::start(directory, &[OWN_CACHE])?;
        let one = grow_to(1, &mut service, directory)?;
        let all = grow_to(PLUGINS, &mut service, directory)?;
        let each = |more: f64| more / f64::from(PLUGINS - 1);
        figures.set(&format!("{start}-one-mib"), one.resident_mib);
        figures.set(&format!("{start}-all-mib"), all.resident_mib);
        figures.set(&format!("{start}-each-mib"), each(all.resident_mib - one.resident_mib));
        figures.set(&format!("{start}-each-threads"), each(all.threads - one.threads));
        figures.set(&format!("{start}-each-descriptors"), each(all.descriptors - one.descriptors));
    }
    Ok(figures)
}

/// Adds plugins that write and read a key, and then sleep.
fn grow_to(count: u32, service: &mut Service, directory: &Path) -> Result<Usage> {
    let added = service.plugins.len() as u32..count;
    for number in added.clone() {
        let file = directory.join(format!("{number}.wasm"));
        let plugin = Plugin::neighbour("idle")?.copied_to(&file, number)?;
        service.plugins.insert(format!("idle-{number}"), plugin);
    }
    service.reload()?;
    for _ in added {
        service.host.await_line(UNDER_WAY)?;
    }
    std::thread::sleep(SETTLING);
    service.host.usage()
}

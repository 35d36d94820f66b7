//! The plugins that this process runs over a store.

use std::sync::Weak;

use parking_lot::Mutex;

use crate::base::PluginStatus;

/// A plugin, as far as the store knows of it.
pub(crate) trait Enrolled: Send + Sync {
    fn status(&self) -> PluginStatus;
}

/// A plugin is on it for as long as the plugin lives.
#[derive(Default)]
pub(crate) struct Roster(Mutex<Vec<Weak<dyn Enrolled>>>);

impl Roster {
    /// Adds `plugin`, unless it is there.
    #[cfg(feature = "runner")]
    pub(crate) fn enrol(&self, plugin: Weak<dyn Enrolled>) {
        let mut plugins = self.0.lock();
        if !plugins.iter().any(|known| known.ptr_eq(&plugin)) {
            plugins.retain(|known| known.strong_count() > 0);
            plugins.push(plugin);
        }
    }

    /// In the order of their names. Where a new plugin is taking over a name, it alone is listed.
    pub(crate) fn list(&self) -> Vec<PluginStatus> {
        let newest_first: Vec<_> = self.0.lock().iter().rev().filter_map(Weak::upgrade).collect();
        let mut plugins: Vec<_> = newest_first.iter().map(|plugin| plugin.status()).collect();
        plugins.sort_by(|a, b| a.name.cmp(&b.name));
        plugins.dedup_by(|later, earlier| later.name == earlier.name);
        plugins
    }
}

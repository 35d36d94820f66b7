//! The flags that `run` and `serve` share, which say what a plugin is given.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bytesize::ByteSize;
#[cfg(feature = "serve")]
use ferrokv::runner::AllowedHost;
use ferrokv::runner::PluginSettings;
use ferrokv::{Grant, PluginLimits};

use crate::duration::parse_duration;

#[derive(clap::Args)]
pub struct PluginFlags {
    /// A bucket that the plugin may use: `readings`, `readings:ro`, `logs-*` for a prefix, or
    /// `default=tenant-a` for `tenant-a` under the name `default`. No grant, no access
    #[arg(long = "grant", value_name = "BUCKET[:ro]")]
    grants: Vec<Grant>,
    /// Stops the plugin after this long, such as `30s`
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    timeout: Option<Duration>,
    /// Stops the plugin if it asks for more memory than this [default: 256MiB]
    #[arg(long, value_name = "SIZE")]
    max_memory: Option<ByteSize>,
    /// Gives the plugin an environment variable. With no value, this process's own
    #[arg(long = "env", value_name = "NAME[=VALUE]", value_parser = parse_environment)]
    environment: Vec<(String, String)>,
    /// Gives the plugin a variable of wasi:config and of Spin
    #[arg(long = "var", value_name = "NAME=VALUE", value_parser = parse_pair)]
    pub variables: Vec<(String, String)>,
    /// Lets the plugin read the folder HOST, under the path GUEST
    #[arg(long = "dir", value_name = "HOST[::GUEST]", value_parser = parse_folder)]
    folders: Vec<(PathBuf, String)>,
    /// A host that the plugin may send requests to, on any port unless one is given
    #[cfg(feature = "serve")]
    #[arg(long = "allow-host", value_name = "HOST[:PORT]")]
    allowed_hosts: Vec<AllowedHost>,
    /// Refuses a plugin that imports anything that this host does not serve
    #[arg(long)]
    strict: bool,
}

impl PluginFlags {
    /// The settings of the plugin in the file `path`.
    pub fn for_file(&self, path: &Path) -> PluginSettings {
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        let mut plugin = PluginSettings::new(name, path).in_foreground();
        for (name, value) in &self.variables {
            plugin = plugin.var(name, value);
        }
        self.add_to(plugin)
    }

    /// Adds all that the flags give but the variables, which a Spin app takes in a way of its own.
    pub fn add_to(&self, mut plugin: PluginSettings) -> PluginSettings {
        for grant in &self.grants {
            plugin = plugin.grant(grant.clone());
        }
        for (name, value) in &self.environment {
            plugin = plugin.env(name, value);
        }
        for (host, guest) in &self.folders {
            plugin = plugin.dir(host, guest);
        }
        #[cfg(feature = "serve")]
        for host in &self.allowed_hosts {
            plugin = plugin.allow_host(host.clone());
        }
        plugin.limits(self.limits()).strict(self.strict)
    }

    fn limits(&self) -> PluginLimits {
        let mut limits = PluginLimits::new();
        if let Some(time) = self.timeout {
            limits = limits.time(time);
        }
        if let Some(ByteSize(bytes)) = self.max_memory {
            limits = limits.memory(bytes.try_into().unwrap_or(usize::MAX));
        }
        limits
    }
}

fn parse_pair(text: &str) -> Result<(String, String)> {
    let (name, value) = text.split_once('=').context("expected NAME=VALUE")?;
    ensure!(!name.is_empty(), "the name is empty");
    Ok((name.into(), value.into()))
}

fn parse_environment(text: &str) -> Result<(String, String)> {
    if text.contains('=') {
        return parse_pair(text);
    }
    let value = std::env::var_os(text).context("this process has no such variable to pass on")?;
    Ok((text.into(), value.into_string().ok().context("its value is not UTF-8")?))
}

fn parse_folder(text: &str) -> Result<(PathBuf, String)> {
    let (host, guest) = text.rsplit_once("::").unwrap_or((text, text));
    ensure!(!host.is_empty() && !guest.is_empty(), "expected HOST::GUEST, such as `static::/`");
    Ok((host.into(), guest.into()))
}

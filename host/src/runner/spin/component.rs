//! One `[component.NAME]` of a manifest.

use std::path::PathBuf;

use ferrokv_protocol::Result;

use super::variables::Variables;
use super::{files, unhonoured};
use crate::base::printable;
use crate::options::file::field::Field;
use crate::plugin::Grant;
use crate::runner::private::PrivatePaths;
use crate::runner::settings::{AllowedHost, Origin, PluginSettings};

/// What the components of an app share.
pub(super) struct App<'a> {
    /// Where the manifest is.
    pub(super) folder: PathBuf,
    pub(super) variables: Variables,
    pub(super) private: &'a PrivatePaths,
}

impl App<'_> {
    pub(super) fn read_component(&self, name: &str, table: &Field<'_>) -> Result<PluginSettings> {
        let fields = table.fields()?;
        let source =
            table.member("source").ok_or_else(|| table.refuse("the component needs a `source`"))?;
        let file = source.path().map_err(|_| {
            source
                .refuse("a `source` must be a path: this host downloads nothing, so fetch it first")
        })?;
        if !file.exists() {
            return Err(source
                .refuse(format_args!("there is no {}; `spin build` makes it", printable(&file))));
        }
        let mut plugin = PluginSettings::new(name, file);
        plugin.origin = Origin::SpinManifest;
        plugin.http.is_handler = true;
        plugin.secrets.clone_from(&self.variables.secrets);
        plugin.folders.extend(files::gather(table, &self.folder, self.private)?);
        for field in fields {
            self.apply(&mut plugin, &field)?;
        }
        Ok(plugin)
    }

    fn apply(&self, plugin: &mut PluginSettings, field: &Field<'_>) -> Result<()> {
        match field.key {
            "allowed_http_hosts" => {
                for item in field.items() {
                    for pattern in as_outbound_hosts(item.text()?) {
                        plugin.http.allowed_hosts.push(allowed_host(&item, &pattern)?);
                    }
                }
            }
            "allowed_outbound_hosts" => {
                for item in field.items() {
                    let host = allowed_host(&item, &self.variables.expand(&item)?)?;
                    if !host.is_for_http() {
                        let pattern = item.text()?;
                        unhonoured::warn(&item, format_args!("{pattern:?} is not for HTTP"));
                    }
                    plugin.http.allowed_hosts.push(host);
                }
            }
            "environment" => {
                for variable in field.fields()? {
                    plugin.environment.insert(variable.key.into(), variable.text()?.into());
                }
            }
            "key_value_stores" => {
                for label in field.items() {
                    plugin.grants.push(grant(&label)?);
                }
            }
            "variables" => {
                for variable in field.fields()? {
                    plugin.variables.insert(variable.key.into(), self.variables.expand(&variable)?);
                }
            }
            "ai_models" | "sqlite_databases" if field.items().is_empty() => {}
            "ai_models" | "sqlite_databases" | "dependencies" => {
                unhonoured::warn(field, "the component will be stopped if it uses one");
            }
            "profile" => unhonoured::warn(field, "the component runs with no profile"),
            // These have been read.
            "exclude_files" | "files" | "source" => {}
            // These say nothing of how the component runs here.
            "build" | "dependencies_inherit_configuration" | "description" | "targets" | "tool" => {
            }
            _ => unhonoured::warn(field, "this host does not know the key"),
        }
        Ok(())
    }
}

/// A label names one bucket. With a `*`, it would be a grant of many.
fn grant(label: &Field<'_>) -> Result<Grant> {
    let name = label.text()?;
    let is_word =
        name.chars().all(|letter| letter.is_ascii_alphanumeric() || "-_".contains(letter));
    match is_word && !name.is_empty() {
        true => Ok(Grant::read_write(name)),
        false => Err(label.expected("labels of letters, digits, `-` and `_`")),
    }
}

fn allowed_host(item: &Field<'_>, pattern: &str) -> Result<AllowedHost> {
    let written = item.text()?;
    AllowedHost::from_spin(pattern)
        .map_err(|cause| item.refuse(format_args!("{written:?} is no host to allow: {cause}")))
}

/// What an item of the older `allowed_http_hosts` stands for.
fn as_outbound_hosts(item: &str) -> [String; 2] {
    let host = match item {
        "insecure:allow-all" => "*:*",
        _ => item.split_once("://").map_or(item, |(_, host)| host),
    };
    ["http", "https"].map(|scheme| format!("{scheme}://{host}"))
}

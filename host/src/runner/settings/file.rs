//! The tables `[plugins.NAME]` of a settings file.

use std::path::Path;
use std::str::FromStr;

use ferrokv_protocol::{Error, Result};

use super::plugin::PluginSettings;
use crate::options::file::field::{Field, Keys};
use crate::options::file::source::Source;

/// A name stands in every line that the plugin logs, and in the labels of its metrics.
const LONGEST_NAME: usize = 64;

const PLUGIN: Keys<PluginSettings> = &[
    ("allow-hosts", |plugin, field| {
        field.items().iter().try_fold(plugin, |plugin, host| Ok(plugin.allow_host(parse(host)?)))
    }),
    ("args", |plugin, field| Ok(field.texts()?.into_iter().fold(plugin, PluginSettings::arg))),
    ("dirs", |plugin, field| {
        field.fields()?.iter().try_fold(plugin, |plugin, it| Ok(plugin.dir(it.path()?, it.key)))
    }),
    ("env", |plugin, field| pairs(plugin, field, |plugin, name, text| plugin.env(name, text))),
    ("every", |plugin, field| Ok(plugin.every(field.duration()?))),
    ("file", |plugin, field| Ok(PluginSettings { file: field.path()?, ..plugin })),
    ("grants", |plugin, field| {
        field.items().iter().try_fold(plugin, |plugin, grant| Ok(plugin.grant(parse(grant)?)))
    }),
    ("max-body", |plugin, field| Ok(plugin.max_body(field.size()?))),
    ("max-memory", |plugin, field| {
        let limits = plugin.limits.memory(field.size()?.try_into().unwrap_or(usize::MAX));
        Ok(plugin.limits(limits))
    }),
    ("max-requests", |plugin, field| match field.number()?.try_into() {
        Ok(requests @ 1..) => Ok(plugin.max_requests(requests)),
        _ => Err(field.expected("from 1 to 65535")),
    }),
    ("max-transaction-size", |plugin, field| {
        let limits = plugin.limits.transaction_size(field.size()?.try_into().unwrap_or(usize::MAX));
        Ok(plugin.limits(limits))
    }),
    ("restart", |plugin, field| Ok(plugin.restart(field.choice()?))),
    ("route", |plugin, field| match field.items().as_slice() {
        [] => Err(field.expected(r#"a route such as "/...""#)),
        routes => routes.iter().try_fold(plugin, |plugin, route| Ok(plugin.route(parse(route)?))),
    }),
    ("secret-vars", |plugin, field| {
        pairs(plugin, field, |plugin, name, text| plugin.secret_var(name, text))
    }),
    ("strict", |plugin, field| Ok(plugin.strict(field.boolean()?))),
    ("timeout", |plugin, field| {
        let limits = plugin.limits.time(field.duration()?);
        Ok(plugin.limits(limits))
    }),
    ("vars", |plugin, field| pairs(plugin, field, |plugin, name, text| plugin.var(name, text))),
];

/// Each of these says when the plugin runs.
const SCHEDULES: [&str; 3] = ["every", "restart", "route"];
const ONLY_FOR_HANDLERS: [&str; 2] = ["max-body", "max-requests"];

impl PluginSettings {
    /// Reads every `[plugins.NAME]` of a settings file, in the order of the file. The rest of it is
    /// for [`Options::from_file`](crate::Options::from_file).
    ///
    /// ```toml
    /// [plugins.summary]
    /// file = "summary.wasm"     # paths count from the file's own folder
    /// grants = ["readings:ro", "summaries"]
    /// every = "5m"
    /// ```
    pub fn from_file(path: impl AsRef<Path>) -> Result<Vec<Self>> {
        read_all(&Source::read(path.as_ref(), "settings file")?)
    }
}

fn read_all(source: &Source) -> Result<Vec<PluginSettings>> {
    let document = source.parse()?;
    let root = Field::root(source, &document, crate::options::file::place_of);
    let Some(tables) = root.member("plugins") else { return Ok(Vec::new()) };
    let mut plugins: Vec<PluginSettings> = Vec::new();
    for table in tables.fields()? {
        let plugin = read_one(&table)?;
        for route in &plugin.http.routes {
            let has_it =
                |other: &&PluginSettings| other.http.routes.iter().any(|it| it.is_like(route));
            if let Some(other) = plugins.iter().find(has_it) {
                let cause = format!("the plugin {:?} has the route {route} already", other.name);
                return Err(table.member("route").unwrap_or(table).refuse(cause));
            }
        }
        plugins.push(plugin);
    }
    Ok(plugins)
}

fn read_one(table: &Field<'_>) -> Result<PluginSettings> {
    let name = table.key;
    if name.is_empty() || name.len() > LONGEST_NAME {
        return Err(table.refuse(format_args!("a plugin's name has 1 to {LONGEST_NAME} bytes")));
    }
    let plugin = table.apply(PLUGIN, PluginSettings::new(name, ""))?;
    if table.member("file").is_none() {
        return Err(table.refuse(format_args!("the plugin {name:?} needs a `file`")));
    }
    let fields = table.fields()?;
    let schedules: Vec<_> = fields.iter().filter(|it| SCHEDULES.contains(&it.key)).collect();
    if let [first, second, ..] = schedules.as_slice() {
        return Err(
            second.refuse(format_args!("give only one of `{}` and `{}`", first.key, second.key))
        );
    }
    for field in fields.iter().filter(|field| ONLY_FOR_HANDLERS.contains(&field.key)) {
        field.partner(&["route"])?;
    }
    Ok(plugin)
}

fn parse<T: FromStr<Err = Error>>(field: &Field<'_>) -> Result<T> {
    field.text()?.parse().map_err(|error| field.refuse(format_args!("`{}`: {error}", field.key)))
}

fn pairs(
    plugin: PluginSettings,
    table: &Field<'_>,
    set: fn(PluginSettings, &str, &str) -> PluginSettings,
) -> Result<PluginSettings> {
    table.fields()?.iter().try_fold(plugin, |plugin, it| Ok(set(plugin, it.key, it.text()?)))
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::plugin::{Grant, PluginLimits};

    fn read(text: &str) -> Result<Vec<PluginSettings>> {
        read_all(&Source::decode("etc/kv.toml".as_ref(), text.as_bytes())?)
    }

    #[test]
    fn each_key_sets_what_its_method_does() {
        let file = r#"
            [plugins.summary]
            file = "summary.wasm"
            grants = ["readings:ro"]
            args = ["--unit", "celsius"]
            every = "5m"
            timeout = "30s"
            max-memory = "32 MiB"
            max-transaction-size = "1 MiB"
            vars = { site = "north" }
            secret-vars = { token = "hush" }
            env = { TZ = "UTC" }
            dirs = { "/" = "static" }
            allow-hosts = ["api.test"]
            strict = true

            [plugins.dashboard]
            file = "/opt/dashboard.wasm"
            route = "/..."
            max-requests = 2
            max-body = "1 KiB"
        "#;
        let summary = PluginSettings::new("summary", "etc/summary.wasm")
            .grant(Grant::read_only("readings"))
            .arg("--unit")
            .arg("celsius")
            .every(Duration::from_secs(300))
            .limits(
                PluginLimits::new()
                    .time(Duration::from_secs(30))
                    .memory(32 << 20)
                    .transaction_size(1 << 20),
            )
            .var("site", "north")
            .secret_var("token", "hush")
            .env("TZ", "UTC")
            .dir("etc/static", "/")
            .allow_host("api.test".parse().unwrap())
            .strict(true);
        let dashboard = PluginSettings::new("dashboard", "/opt/dashboard.wasm")
            .route("/...".parse().unwrap())
            .max_requests(2)
            .max_body(1024);
        assert_eq!(read(file).unwrap(), [summary, dashboard]);
    }

    #[test]
    fn mistake_is_named_by_its_line() {
        for (lines, expected) in [
            ("grant = []", "line 3: unknown key `grant`; the nearest known key is `grants`"),
            ("sync = 'never'", "line 3: the key `sync` is unknown here; it belongs above"),
            ("grants = ['a*=b']", "line 3: `grants`: in the grant"),
            ("restart = 'often'", "line 3: `restart` has the unknown value `often`"),
            ("every = '1m'\nroute = '/'", "line 4: give only one of `every` and `route`"),
            ("max-body = 1", "line 3: `max-body` must be given together with `route`"),
            ("vars = { a = 1 }", "line 3: `a` must be text in quotes"),
            ("[plugins.b]", "line 3: the plugin \"b\" needs a `file`"),
            (
                "route = '/:x'\n[plugins.b]\nfile = 'b'\nroute = '/:y'",
                "line 6: the plugin \"a\" has the route /:y already",
            ),
        ] {
            let error = read(&format!("[plugins.a]\nfile = 'a'\n{lines}")).unwrap_err();
            assert!(error.message().contains(expected), "{error}");
        }
    }
}

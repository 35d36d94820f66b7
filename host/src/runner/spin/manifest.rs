//! The top level of a manifest, and its triggers.

use std::path::Path;

use ferrokv_protocol::Result;
use hyper::StatusCode;

use super::component::App;
use super::unhonoured;
use super::variables::Variables;
use crate::options::file::field::Field;
use crate::options::file::source::Source;
use crate::runner::host::Host;
use crate::runner::settings::{FixedResponse, PluginSettings, Route};

const TOP_KEYS: [&str; 5] =
    ["application", "component", "spin_manifest_version", "trigger", "variables"];
/// But for `trigger`, these say nothing of how the app runs.
const APPLICATION_KEYS: [&str; 7] =
    ["authors", "description", "name", "targets", "tool", "trigger", "version"];

impl PluginSettings {
    /// Reads a Spin app's `spin.toml`, of version 2, and gives a handler for each of its components.
    /// Load them all, and add them to one [`Server`](crate::runner::Server).
    ///
    /// A variable of the app takes its value from `variables`, or else from the environment's
    /// `SPIN_VARIABLE_NAME`, or else from its default. Each part of the manifest that the host does
    /// not honour is logged as a warning, or refused if the app cannot safely run without it.
    pub fn from_spin_manifest(
        host: &Host,
        path: impl AsRef<Path>,
        variables: &[(String, String)],
    ) -> Result<Vec<Self>> {
        let source = Source::read(path.as_ref(), "manifest")?;
        let document = source.parse()?;
        let root = Field::root(&source, &document, |_| None);
        check_version(&root)?;
        unhonoured::warn_of_others(&root, &TOP_KEYS)?;
        if let Some(application) = root.member("application") {
            check_application(&application)?;
        }
        let app = App {
            folder: Some(source.folder().join(""))
                .filter(|it| it != Path::new(""))
                .unwrap_or_else(|| ".".into()),
            variables: Variables::read(&root, variables)?,
            private: host.private_paths(),
        };
        read_triggers(&root, &app)
    }
}

fn check_version(root: &Field<'_>) -> Result<()> {
    match root.member("spin_manifest_version").or_else(|| root.member("spin_version")) {
        Some(version) if version.number().is_ok_and(|number| number == 2) => Ok(()),
        Some(version) if matches!(version.text(), Ok("2")) => {
            Err(version.expected("2, without quotes"))
        }
        Some(version) => {
            Err(version.refuse("only manifests of version 2 are read; `spin doctor` upgrades one"))
        }
        None => Err(root.refuse("this is no Spin manifest: it has no `spin_manifest_version`")),
    }
}

fn check_application(application: &Field<'_>) -> Result<()> {
    unhonoured::warn_of_others(application, &APPLICATION_KEYS)?;
    let Some(triggers) = application.member("trigger") else { return Ok(()) };
    for trigger in triggers.fields()? {
        if trigger.key != "http" {
            unhonoured::warn(&trigger, "only HTTP triggers are served");
            continue;
        }
        unhonoured::warn_of_others(&trigger, &["base"])?;
        if let Some(base) = trigger.member("base").filter(|base| !matches!(base.text(), Ok("/"))) {
            return Err(
                base.refuse("`base` can only be \"/\", as in Spin 3; put it before each route")
            );
        }
    }
    Ok(())
}

fn read_triggers(root: &Field<'_>, app: &App<'_>) -> Result<Vec<PluginSettings>> {
    let mut components = Vec::new();
    let mut fixed_responses = Vec::new();
    for kind in root.member("trigger").map_or(Ok(Vec::new()), |it| it.fields())? {
        if kind.key != "http" {
            unhonoured::warn(&kind, "only HTTP triggers are served");
            continue;
        }
        for trigger in kind.items() {
            match trigger.member("static_response") {
                Some(response) => fixed_responses.push(read_fixed_response(&trigger, &response)?),
                None => read_trigger(&trigger, root, app, &mut components)?,
            }
        }
    }
    let Some(first) = components.first_mut() else {
        return Err(root.refuse("the app has no [[trigger.http]] with a component to serve"));
    };
    first.http.fixed_responses = fixed_responses;
    for declared in root.member("component").map_or(Ok(Vec::new()), |it| it.fields())? {
        if !components.iter().any(|component| component.name == declared.key) {
            unhonoured::warn(&declared, "no HTTP trigger names this component");
        }
    }
    Ok(components)
}

/// Adds the trigger's route to its component, and that to `components` if it is not there.
fn read_trigger(
    trigger: &Field<'_>,
    root: &Field<'_>,
    app: &App<'_>,
    components: &mut Vec<PluginSettings>,
) -> Result<()> {
    refuse_other_ways_to_run(trigger)?;
    unhonoured::warn_of_others(trigger, &["component", "executor", "id", "route"])?;
    let needed = |key| {
        trigger
            .member(key)
            .ok_or_else(|| trigger.refuse(format_args!("the trigger needs a `{key}`")))
    };
    let route = read_route(&needed("route")?)?;
    if let Some(route) = &route {
        for component in components.iter_mut() {
            if component.http.routes.extract_if(.., |other| other.is_like(route)).count() > 0 {
                let consequence =
                    format!("an earlier trigger has {route} too, and gets no request");
                tracing::warn!(target: "ferrokv", "{}", trigger.refuse(consequence));
            }
        }
    }

    let named = needed("component")?;
    let (name, table) = match named.text() {
        Ok(name) => {
            let table = root.member("component").and_then(|tables| tables.member(name));
            let missing = || named.refuse(format_args!("there is no component {name:?}"));
            (name.to_owned(), table.ok_or_else(missing)?)
        }
        // A name in a manifest cannot have a space, so this one is free.
        Err(_) => (format!("inline {}", components.len() + 1), named),
    };
    match components.iter_mut().find(|component| component.name == name) {
        Some(component) => component.http.routes.extend(route),
        None => {
            let mut component = app.read_component(&name, &table)?;
            component.http.routes.extend(route);
            components.push(component);
        }
    }
    Ok(())
}

fn read_fixed_response(trigger: &Field<'_>, table: &Field<'_>) -> Result<FixedResponse> {
    refuse_other_ways_to_run(trigger)?;
    unhonoured::warn_of_others(trigger, &["id", "route", "static_response"])?;
    unhonoured::warn_of_others(table, &["body", "headers", "status_code"])?;
    let route = trigger.member("route").map(|route| read_route(&route)).transpose()?.flatten();
    let route = route.ok_or_else(|| trigger.refuse("the trigger needs a `route`"))?;
    let status = match table.member("status_code") {
        None => StatusCode::OK,
        Some(field) => match u16::try_from(field.number()?).map(StatusCode::from_u16) {
            Ok(Ok(status)) if !status.is_informational() => status,
            _ => return Err(field.expected("a status from 200 up")),
        },
    };
    let mut headers = Vec::new();
    for header in table.member("headers").map_or(Ok(Vec::new()), |it| it.fields())? {
        let parsed = header.key.parse().ok().zip(header.text()?.parse().ok());
        headers.push(parsed.ok_or_else(|| header.expected("a valid header"))?);
    }
    let body = table.member("body").map_or(Ok(""), |it| it.text())?.into();
    Ok(FixedResponse { route, status, headers, body })
}

fn refuse_other_ways_to_run(trigger: &Field<'_>) -> Result<()> {
    if let Some(middleware) = trigger.member("dependencies") {
        return Err(
            middleware.refuse("middleware is not served, and the route may rely on it as a guard")
        );
    }
    let executor = trigger.member("executor");
    // One that is no table has no `type`, and would pass for the usual one.
    executor.as_ref().map(Field::fields).transpose()?;
    match executor.and_then(|executor| executor.member("type")) {
        Some(kind) if !matches!(kind.text()?, "http" | "spin") => {
            Err(kind.refuse(format_args!("the executor {:?} is not served", kind.text()?)))
        }
        _ => Ok(()),
    }
}

/// A private component has none.
fn read_route(field: &Field<'_>) -> Result<Option<Route>> {
    match field.member("private") {
        Some(private) if private.boolean()? => Ok(None),
        _ => field.text()?.parse().map(Some).map_err(|error| field.refuse(error)),
    }
}

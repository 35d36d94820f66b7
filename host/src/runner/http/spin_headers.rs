//! The headers in which Spin tells a handler how a request was routed, and who sent it.

use std::net::SocketAddr;

use hyper::HeaderMap;
use hyper::header::{HeaderName, HeaderValue};
use hyper::http::request::Parts;

use crate::runner::settings::RouteMatch;

/// In the order of the values in [`set`].
const NAMES: [&str; 7] = [
    "spin-base-path",
    "spin-client-addr",
    "spin-component-route",
    "spin-full-url",
    "spin-matched-route",
    "spin-path-info",
    "spin-raw-component-route",
];
const PARAMETER_PREFIX: &str = "spin-path-match-";

/// A plugin trusts these to come from the host, so none that a client sent may reach it.
pub(super) fn remove(headers: &mut HeaderMap) {
    // Some frameworks make no difference between the two.
    let is_spins = |name: &&HeaderName| {
        let name = name.as_str().replace('_', "-");
        NAMES.contains(&name.as_str()) || name.starts_with(PARAMETER_PREFIX)
    };
    let sent: Vec<_> = headers.keys().filter(is_spins).cloned().collect();
    for name in sent {
        headers.remove(name);
    }
}

/// `head` must have its whole URI. Gives `None` if a header cannot hold its value.
pub(super) fn set(head: &mut Parts, found: &RouteMatch, client: SocketAddr) -> Option<()> {
    let route = found.route.to_string();
    let matched = format!("/{}", route.trim_start_matches('/'));
    let values = [
        "/",
        &client.to_string(),
        route.strip_suffix("/...").unwrap_or(&route),
        &head.uri.to_string(),
        matched.strip_suffix('/').unwrap_or(&matched),
        &found.rest,
        &route,
    ];
    let mut insert = |name: &str, value: &str| {
        let value = HeaderValue::from_bytes(value.as_bytes()).ok()?;
        head.headers.try_insert(HeaderName::try_from(name).ok()?, value).ok().map(drop)
    };
    for (name, value) in NAMES.into_iter().zip(values) {
        insert(name, value)?;
    }
    for (name, value) in &found.parameters {
        insert(&format!("{PARAMETER_PREFIX}{}", name.replace('_', "-")), value)?;
    }
    Some(())
}

//! Lets a plugin's requests through to the hosts that the operator named, and to no others.

use std::sync::Arc;

use hyper::http::uri::Authority;
use hyper::{Request, Response, Uri};
use tracing::Level;
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody, WasiHttpHooks};

use super::activity::Activity;
use super::settings::{AllowedHost, OWN_HOST, PluginSettings};

/// After the name of a component, this makes the host by which the rest of its app reaches it.
pub(super) const COMPONENT_DOMAIN: &str = ".spin.internal";

pub(super) type Work<T> = Box<dyn Future<Output = Result<T, Error>> + Send>;

/// Answers the requests that a Spin app sends to itself, which never touch the network.
pub(super) trait OwnApp: Send {
    fn answer(&self, target: Target, request: Request<WasiBody>) -> Work<Response<WasiBody>>;
}

pub(super) enum Target {
    /// Whichever component has the route.
    Routed,
    Component(String),
}

/// Redirects go back to the plugin, so each further hop passes here too.
pub(super) struct Guard {
    settings: Arc<PluginSettings>,
    activity: Arc<Activity>,
    pub(super) own_app: Option<Box<dyn OwnApp>>,
}

impl Guard {
    pub(super) fn new(settings: &Arc<PluginSettings>, activity: &Arc<Activity>) -> Self {
        Self { settings: settings.clone(), activity: activity.clone(), own_app: None }
    }

    fn deny<T: 'static>(&self, uri: &Uri) -> Work<T> {
        let host = match target_of(uri) {
            Some(Target::Routed) if self.own_app.is_some() => "http://self",
            _ => uri.authority().map_or("", Authority::as_str),
        };
        let remedy = self.settings.origin.how_to_allow();
        let line = format!("denied the plugin a request to {host:?}; {remedy} would allow it");
        self.activity.log.host_says(Level::WARN, &line);
        Box::new(async { Err(Error::HttpRequestDenied) })
    }
}

impl WasiHttpHooks for Guard {
    fn send_request(
        &mut self,
        request: Request<WasiBody>,
        options: Option<RequestOptions>,
        done: Work<()>,
    ) -> Work<(Response<WasiBody>, Work<()>)> {
        let uri = request.uri();
        let inward = self.own_app.as_ref().zip(target_of(uri));
        let mut allowed = self.settings.http.allowed_hosts.iter();
        let is_allowed = match inward {
            Some((_, Target::Routed)) => allowed.any(AllowedHost::covers_own_app),
            _ => allowed.any(|host| host.covers(uri)),
        };
        match inward {
            _ if !is_allowed => self.deny(uri),
            Some((app, target)) => {
                let response = Box::into_pin(app.answer(target, request));
                Box::new(async { Ok((response.await?, Box::new(async { Ok(()) }) as Work<()>)) })
            }
            None => wasmtime_wasi_http::default_hooks().send_request(request, options, done),
        }
    }
}

fn target_of(uri: &Uri) -> Option<Target> {
    let host = uri.host()?.to_ascii_lowercase();
    match host.strip_suffix(COMPONENT_DOMAIN) {
        Some(component) => Some(Target::Component(component.into())),
        // For a URL with no host, Spin's SDKs give only a port.
        None => (host == OWN_HOST || host.is_empty()).then_some(Target::Routed),
    }
}

//! Finds the plugin for a request, whether a client sent it or a Spin app sent it to itself.

use std::error::Error as StdError;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use hyper::body::Body;
use hyper::http::request::Parts;
use hyper::http::uri::Authority;
use hyper::{Request, StatusCode, Uri, header};
use parking_lot::RwLock;
use tokio::sync::watch;
use wasmtime_wasi_http::WasiBody;

use super::endpoint::{Circumstances, DEEPEST, Endpoint};
use super::response::{self, Response};
use super::spin_headers;
use crate::runner::outgoing::{COMPONENT_DOMAIN, OwnApp, Target, Work};
use crate::runner::settings::{FixedResponse, Origin, PluginSettings, Route, RouteMatch};

/// Spin answers this itself, and probes of Spin apps ask for it.
const SPIN_HEALTH_PATH: &str = "/.well-known/spin/health";

#[derive(Default)]
pub(super) struct Router {
    mounts: RwLock<Vec<Mount>>,
    /// Each request holds a receiver of this until its instance is gone.
    in_hand: watch::Sender<()>,
}

/// A plugin on its routes.
struct Mount {
    name: String,
    routes: Vec<Route>,
    fixed_responses: Vec<FixedResponse>,
    is_of_spin_app: bool,
    /// None while the plugin is not loaded. Its requests must not go to another one meanwhile.
    endpoint: Option<Arc<Endpoint>>,
    gets_spin_headers: bool,
}

/// Who sent a request.
#[derive(Clone, Copy)]
pub(super) struct Sender {
    pub(super) address: SocketAddr,
    /// 0 for a client, and one more than its own for an instance.
    pub(super) depth: usize,
}

/// Where a request goes.
struct Destination {
    endpoint: Arc<Endpoint>,
    /// What the route found, if the plugin is told.
    found: Option<RouteMatch>,
    is_of_spin_app: bool,
    plugins: usize,
}

impl Router {
    /// Takes the place of any plugin of the same name.
    pub(super) fn mount(&self, settings: &PluginSettings, endpoint: Option<Endpoint>) {
        let gets_spin_headers = settings.origin != Origin::CommandLine
            || endpoint.as_ref().is_some_and(|it| it.plugin.is_written_for_spin());
        let mount = Mount {
            name: settings.name.clone(),
            routes: settings.http.routes.clone(),
            fixed_responses: settings.http.fixed_responses.clone(),
            is_of_spin_app: settings.origin == Origin::SpinManifest,
            endpoint: endpoint.map(Arc::new),
            gets_spin_headers,
        };
        let mut mounts = self.mounts.write();
        mounts.retain(|it| it.name != mount.name);
        mounts.push(mount);
    }

    pub(super) fn unmount(&self, name: &str) {
        self.mounts.write().retain(|mount| mount.name != name);
    }

    /// The longest that a request may take.
    pub(super) fn time_limit(&self) -> Duration {
        let mounts = self.mounts.read();
        let endpoints = mounts.iter().filter_map(|mount| mount.endpoint.as_ref());
        endpoints.map(|endpoint| endpoint.time_limit()).max().unwrap_or_default()
    }

    /// Waits until no instance is running. One may go on after it has answered.
    pub(super) async fn idle(&self) {
        self.in_hand.closed().await;
    }

    pub(super) async fn answer<B>(
        self: Arc<Self>,
        request: Request<B>,
        target: Target,
        sender: Sender,
    ) -> Response
    where
        B: Body<Data = Bytes, Error: Into<Box<dyn StdError + Send + Sync>>>,
    {
        let answered = async {
            let (mut head, body) = request.into_parts();
            let authority = authority_of(&head).ok_or(StatusCode::BAD_REQUEST)?;
            head.uri = whole_uri(&head, &authority).ok_or(StatusCode::BAD_REQUEST)?;
            // An app may take that for proof that one of its own components is asking.
            if sender.depth == 0
                && authority.host().to_ascii_lowercase().ends_with(COMPONENT_DOMAIN)
            {
                return Err(StatusCode::BAD_REQUEST);
            }
            if let (Target::Routed, Some(response)) =
                (&target, self.fixed_response(head.uri.path()))
            {
                return Ok(response);
            }
            let to = self.find(&target, head.uri.path())?;
            spin_headers::remove(&mut head.headers);
            if let Some(found) = &to.found {
                spin_headers::set(&mut head, found, sender.address)
                    .ok_or(StatusCode::BAD_REQUEST)?;
            }
            let own_app = Nested { router: self.clone(), depth: sender.depth + 1, authority };
            let circumstances = Circumstances {
                depth: sender.depth,
                plugins: to.plugins,
                own_app: to.is_of_spin_app.then(|| Box::new(own_app) as _),
                in_hand: self.in_hand.subscribe(),
            };
            to.endpoint.answer(Request::from_parts(head, body), circumstances).await
        };
        answered.await.unwrap_or_else(response::bare)
    }

    /// What the server answers by itself for a Spin app, unless a plugin's route is more exact.
    fn fixed_response(&self, path: &str) -> Option<Response> {
        let mounts = self.mounts.read();
        if path == SPIN_HEALTH_PATH && mounts.iter().any(|mount| mount.is_of_spin_app) {
            return Some(response::text(StatusCode::OK, "OK".into()));
        }
        let all = mounts.iter().flat_map(|mount| &mount.fixed_responses);
        let fixed =
            all.filter(|it| it.route.find(path).is_some()).max_by_key(|it| it.route.exactness())?;
        let beats_it = |route: &Route| {
            route.find(path).is_some() && route.exactness() > fixed.route.exactness()
        };
        (!mounts.iter().flat_map(|mount| &mount.routes).any(beats_it))
            .then(|| response::fixed(fixed))
    }

    fn find(&self, target: &Target, path: &str) -> Result<Destination, StatusCode> {
        let mounts = self.mounts.read();
        let found = match target {
            // Of routes that are alike, the last one counts.
            Target::Routed => mounts
                .iter()
                .flat_map(|mount| mount.routes.iter().map(move |route| (mount, route)))
                .filter_map(|(mount, route)| Some((mount, route.find(path)?)))
                .max_by_key(|(_, found)| found.route.exactness()),
            Target::Component(name) => mounts
                .iter()
                .find(|mount| mount.is_of_spin_app && mount.name.eq_ignore_ascii_case(name))
                .zip(Route::all().find(path)),
        };
        let (mount, found) = found.ok_or(StatusCode::NOT_FOUND)?;
        Ok(Destination {
            endpoint: mount.endpoint.clone().ok_or(StatusCode::SERVICE_UNAVAILABLE)?,
            found: mount.gets_spin_headers.then_some(found),
            is_of_spin_app: mount.is_of_spin_app,
            plugins: mounts.len(),
        })
    }
}

fn authority_of(head: &Parts) -> Option<Authority> {
    let host = || head.headers.get(header::HOST)?.as_bytes().try_into().ok();
    head.uri.authority().cloned().or_else(host)
}

/// The target with its host, which a plugin learns in no other way.
fn whole_uri(head: &Parts, authority: &Authority) -> Option<Uri> {
    let uri = Uri::builder().scheme("http").authority(authority.clone());
    uri.path_and_query(head.uri.path_and_query()?.clone()).build().ok()
}

/// The way back into the router, for one instance of a Spin app.
struct Nested {
    router: Arc<Router>,
    depth: usize,
    /// The host that the instance itself was asked under.
    authority: Authority,
}

impl OwnApp for Nested {
    fn answer(&self, target: Target, request: Request<WasiBody>) -> Work<Response> {
        if self.depth > DEEPEST {
            return Box::new(async { Err(wasmtime_wasi_http::Error::LoopDetected) });
        }
        let (mut head, body) = request.into_parts();
        if let (Target::Routed, Some(uri)) = (&target, whole_uri(&head, &self.authority)) {
            head.uri = uri;
        }
        // Never loopback: an app that trusts that would trust whatever it was led to ask itself.
        let sender = Sender { address: (Ipv4Addr::UNSPECIFIED, 0).into(), depth: self.depth };
        let answer = self.router.clone().answer(Request::from_parts(head, body), target, sender);
        Box::new(async { Ok(answer.await) })
    }
}

//! Takes one request through the limits and an instance of the plugin.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Instant;

use ferrokv::{Sandbox, Store};
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper::body::{Body, Incoming};
use hyper::http::request::Parts;
use hyper::{Request, StatusCode, Uri, header};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tokio::time::timeout;

use super::entry::{self, Entry};
use super::instance;
use super::response::{self, Failure, Response};
use super::settings::Serve;

pub struct Handler {
    pub settings: Serve,
    sandbox: Sandbox,
    entry: Entry,
    store: Store,
    /// A request has one from before its body is read until its instance is gone.
    places: Arc<Semaphore>,
}

impl Handler {
    pub fn new(settings: Serve, sandbox: Sandbox, entry: Entry, store: Store) -> Self {
        let places = Arc::new(Semaphore::new(settings.max_requests.into()));
        Self { settings, sandbox, entry, store, places }
    }

    pub async fn answer(
        self: Arc<Self>,
        request: Request<Incoming>,
    ) -> Result<Response, Infallible> {
        let answered = match self.admit(request).await {
            Ok((request, place)) => self.call(request, place).await,
            Err(status) => Err(status),
        };
        Ok(answered.unwrap_or_else(response::bare))
    }

    /// Waits until no instance is running. One may go on after it has answered.
    pub async fn idle(&self) {
        drop(self.places.acquire_many(self.settings.max_requests.into()).await);
    }

    /// Waits for a place, and reads the whole body: a plugin never sees a part of one.
    async fn admit(
        &self,
        request: Request<Incoming>,
    ) -> Result<(entry::Request, OwnedSemaphorePermit), StatusCode> {
        let patience = self.settings.timeout();
        let limit = self.settings.max_body.as_u64();
        let (mut head, body) = request.into_parts();
        head.uri = whole_uri(&head).ok_or(StatusCode::BAD_REQUEST)?;
        if body.size_hint().lower() > limit {
            return Err(StatusCode::PAYLOAD_TOO_LARGE);
        }
        let Ok(Ok(place)) = timeout(patience, self.places.clone().acquire_owned()).await else {
            return Err(StatusCode::SERVICE_UNAVAILABLE);
        };
        let body = Limited::new(body, limit.try_into().unwrap_or(usize::MAX));
        match timeout(patience, body.collect()).await {
            Ok(Ok(body)) => Ok((Request::from_parts(head, Full::new(body.to_bytes())), place)),
            Ok(Err(error)) if error.is::<LengthLimitError>() => Err(StatusCode::PAYLOAD_TOO_LARGE),
            Ok(Err(_)) => Err(StatusCode::BAD_REQUEST),
            Err(_) => Err(StatusCode::REQUEST_TIMEOUT),
        }
    }

    async fn call(
        self: Arc<Self>,
        request: entry::Request,
        place: OwnedSemaphorePermit,
    ) -> Result<Response, StatusCode> {
        let name: Arc<str> = format!("{} {:?}", request.method(), request.uri().path()).into();
        let started = Instant::now();
        let mut instance = instance::confine(&self.settings, &self.sandbox, &self.store);
        let (respond, response) = oneshot::channel();

        // A task of its own, since the plugin writes the body after it has given the head, and
        // should not be cut off between two writes by a client that hangs up.
        let failure = Failure::default();
        let task_failure = failure.clone();
        let task_name = name.clone();
        tokio::spawn(async move {
            let limit = self.settings.timeout();
            let mut respond = Some(respond);
            let run = self.entry.call(&mut instance, request, &mut respond);
            let failed = match timeout(limit, run).await {
                Ok(Ok(())) => None,
                Ok(Err(trap)) if started.elapsed() < limit => {
                    tracing::debug!("{trap:?}");
                    Some((StatusCode::INTERNAL_SERVER_ERROR, trap.root_cause().to_string()))
                }
                // The sandbox stops a plugin that spins, and the timeout one that waits.
                Ok(Err(_)) | Err(_) => Some((
                    StatusCode::GATEWAY_TIMEOUT,
                    format!("it ran past its time limit of {}", humantime::format_duration(limit)),
                )),
            };
            if let Some((status, cause)) = failed {
                tracing::error!("{task_name}: the plugin was stopped: {}", cause.escape_debug());
                task_failure.get_or_init(|| status);
            }
            // Only now, since this is what tells the response that no more will come.
            drop((instance, respond, place));
        });

        match (response.await, failure.get()) {
            (_, Some(&status)) => return Err(status),
            (Ok(Ok(response)), None) => return Ok(response::guarded(response, failure)),
            (Ok(Err(code)), None) => tracing::error!("{name}: the plugin answered with {code:?}"),
            (Err(_), None) => tracing::error!("{name}: the plugin gave no response"),
        }
        Err(StatusCode::INTERNAL_SERVER_ERROR)
    }
}

/// The target with its host, which a plugin learns in no other way.
fn whole_uri(head: &Parts) -> Option<Uri> {
    let host = || head.headers.get(header::HOST)?.as_bytes().try_into().ok();
    let uri = Uri::builder().scheme("http").authority(head.uri.authority().cloned().or_else(host)?);
    uri.path_and_query(head.uri.path_and_query()?.clone()).build().ok()
}

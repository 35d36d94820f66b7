//! Takes one request through a plugin's limits and an instance of the plugin.

use std::error::Error as StdError;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use ferrokv_protocol::{Error, ErrorCode, Result};
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper::StatusCode;
use hyper::body::Body;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot, watch};
use tokio::time::timeout;

use super::fairness::Turns;
use super::response::{self, FailureStatus, Response};
use crate::api::Store;
use crate::runner::deadline::Failure;
use crate::runner::exports::{Handler, Request};
use crate::runner::host::REQUEST_TIME;
use crate::runner::instance::Instance;
use crate::runner::outgoing::OwnApp;
use crate::runner::plugin::{Entry, Plugin};

/// The requests that may wait, where there are several plugins to share that. Each holds one of the
/// server's connections.
const MOST_WAITING: usize = 256;
/// How deep the requests of a Spin app to itself may nest.
pub(super) const DEEPEST: usize = 4;

/// A plugin that takes requests.
pub(super) struct Endpoint {
    pub(super) plugin: Plugin,
    handler: Handler,
    store: Store,
    /// A request has one from before its body is read until its instance is gone. Each depth has its
    /// own, or callers could take all the places that they then wait for.
    places: [Arc<Semaphore>; DEEPEST + 1],
    /// Each request that waits for a place holds a clone.
    waiting: Arc<()>,
    turns: Turns,
}

/// What the server knows of a request, beside the request itself.
pub(super) struct Circumstances {
    /// The instances that wait for its answer, one above the other.
    pub(super) depth: usize,
    /// How many the server has. One must not crowd out the others.
    pub(super) plugins: usize,
    pub(super) own_app: Option<Box<dyn OwnApp>>,
    /// The server stops only once all of these have been dropped.
    pub(super) in_hand: watch::Receiver<()>,
}

impl Endpoint {
    pub(super) fn new(plugin: &Plugin, store: &Store) -> Result<Self> {
        let Entry::Handler(handler) = &plugin.entry else {
            let name = &plugin.settings.name;
            return Err(
                ErrorCode::InvalidArgument.because(format!("the plugin {name:?} has no route"))
            );
        };
        let places = plugin.settings.http.max_requests.into();
        Ok(Self {
            plugin: plugin.clone(),
            handler: handler.clone(),
            store: store.clone(),
            places: std::array::from_fn(|_| Arc::new(Semaphore::new(places))),
            waiting: Arc::default(),
            turns: Turns::new(),
        })
    }

    pub(super) fn time_limit(&self) -> Duration {
        self.plugin.settings.limits.time.unwrap_or(REQUEST_TIME)
    }

    pub(super) async fn answer<B>(
        self: Arc<Self>,
        request: hyper::Request<B>,
        circumstances: Circumstances,
    ) -> Result<Response, StatusCode>
    where
        B: Body<Data = Bytes, Error: Into<Box<dyn StdError + Send + Sync>>>,
    {
        let (head, body) = request.into_parts();
        let limit = self.plugin.settings.http.max_body;
        if body.size_hint().lower() > limit {
            return Err(StatusCode::PAYLOAD_TOO_LARGE);
        }
        let place = self.wait_for_place(circumstances.depth, circumstances.plugins).await;
        let Some(place) = place else {
            self.plugin
                .activity
                .report_error("a request was refused, since the plugin has too many");
            return Err(StatusCode::SERVICE_UNAVAILABLE);
        };
        // The whole body is read first: a plugin never sees a part of one.
        let body = Limited::new(body, limit.try_into().unwrap_or(usize::MAX));
        let body = match timeout(self.time_limit(), body.collect()).await {
            Ok(Ok(body)) => Full::new(body.to_bytes()),
            Ok(Err(error)) if error.is::<LengthLimitError>() => {
                return Err(StatusCode::PAYLOAD_TOO_LARGE);
            }
            Ok(Err(_)) => return Err(StatusCode::BAD_REQUEST),
            Err(_) => return Err(StatusCode::REQUEST_TIMEOUT),
        };
        self.call(Request::from_parts(head, body), place, circumstances).await
    }

    async fn wait_for_place(&self, depth: usize, plugins: usize) -> Option<OwnedSemaphorePermit> {
        if plugins > 1 && Arc::strong_count(&self.waiting) > MOST_WAITING.div_ceil(plugins) {
            return None;
        }
        let _waiting = self.waiting.clone();
        let place = self.places.get(depth)?.clone().acquire_owned();
        timeout(self.time_limit(), place).await.ok()?.ok()
    }

    async fn call(
        self: Arc<Self>,
        request: Request,
        place: OwnedSemaphorePermit,
        circumstances: Circumstances,
    ) -> Result<Response, StatusCode> {
        let Circumstances { plugins, own_app, in_hand, .. } = circumstances;
        let activity = self.plugin.activity.clone();
        let name: Arc<str> = format!("{} {:?}", request.method(), request.uri().path()).into();
        let report = move |cause: &str| activity.report_error(&format!("{name}: {cause}"));
        let mut instance = Instance::new(&self.plugin, &self.store).map_err(|error| {
            report(error.message());
            StatusCode::INTERNAL_SERVER_ERROR
        })?;
        instance.store.data_mut().guard.own_app = own_app;
        let (respond, response) = oneshot::channel();

        // A task of its own, since the plugin writes the body after it has given the head, and
        // should not be cut off between two writes by a client that hangs up.
        let failure = FailureStatus::default();
        let task_failure = failure.clone();
        let task_report = report.clone();
        tokio::spawn(async move {
            let mut respond = Some(respond);
            let deadline = instance.deadline();
            let call = self.handler.call(&mut instance.store, request, &mut respond);
            let called = match plugins > 1 {
                true => deadline.enforce(self.turns.share(call)).await,
                false => deadline.enforce(call).await,
            };
            if let Err(failure) = called {
                task_failure.get_or_init(|| match failure {
                    Failure::Trap(_) => StatusCode::INTERNAL_SERVER_ERROR,
                    Failure::OutOfTime(_) => StatusCode::GATEWAY_TIMEOUT,
                });
                task_report(Error::from(failure).message());
            }
            // Only now, since this is what tells the response that no more will come.
            drop((instance, respond, place, in_hand));
        });

        match (response.await, failure.get()) {
            (_, Some(&status)) => return Err(status),
            (Ok(Ok(response)), None) => return Ok(response::guarded(response, failure)),
            (Ok(Err(code)), None) => report(&format!("the plugin answered with {code:?}")),
            (Err(_), None) => report("the plugin gave no response"),
        }
        Err(StatusCode::INTERNAL_SERVER_ERROR)
    }
}

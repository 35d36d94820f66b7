//! Answers the two paths.

use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use ferrokv_protocol::{ErrorCode, Result};
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::{Method, StatusCode};
use tokio::sync::Semaphore;

use super::reading::Reading;
use crate::api::Store;
use crate::runner::http::listener;
use crate::runner::http::response::{self, Response};

const MOST_CONNECTIONS: u16 = 32;
/// A store that takes longer than this over a question counts as unwell.
const PATIENCE: Duration = Duration::from_secs(5);
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
const PLAIN_TEXT: &str = "text/plain; charset=utf-8";

/// Serves `/metrics` for Prometheus and `/healthz`, until the future is dropped.
///
/// The metrics are those of `store`, and of the plugins that this process runs over it. They show no
/// key or value. `/healthz` answers 503 while [`Store::check_health`] fails.
pub async fn serve_metrics(store: &Store, listener: TcpListener) -> Result<()> {
    let service = Arc::new(Service {
        store: store.clone(),
        reading: Arc::new(Semaphore::new(1)),
        checking: Arc::new(Semaphore::new(1)),
    });
    let answer = move |request: hyper::Request<_>, _| {
        service.clone().answer(request.method().clone(), request.uri().path().to_owned())
    };
    listener::serve(listener, MOST_CONNECTIONS, answer, std::future::pending()).await.map(drop)
}

struct Service {
    store: Store,
    /// One question of each kind at a time, so that a hung disk does not pile up threads.
    reading: Arc<Semaphore>,
    checking: Arc<Semaphore>,
}

impl Service {
    async fn answer(self: Arc<Self>, method: Method, path: String) -> Response {
        let (answer, kind) = match path.as_str() {
            _ if method != Method::GET && method != Method::HEAD => {
                return response::bare(StatusCode::METHOD_NOT_ALLOWED);
            }
            "/metrics" => {
                (self.ask(&self.reading, |it| Reading::take(it).encode()).await, OPEN_METRICS)
            }
            "/healthz" => (self.ask(&self.checking, check_health).await, PLAIN_TEXT),
            _ => return response::bare(StatusCode::NOT_FOUND),
        };
        let (mut response, kind) = match answer {
            Ok(text) => (response::text(StatusCode::OK, text), kind),
            Err(error) => {
                (response::text(StatusCode::SERVICE_UNAVAILABLE, format!("{error}\n")), PLAIN_TEXT)
            }
        };
        response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(kind));
        response
    }

    async fn ask(
        &self,
        turns: &Arc<Semaphore>,
        question: fn(&Store) -> Result<String>,
    ) -> Result<String> {
        let store = self.store.clone();
        let answer = async {
            let turn = turns.clone().acquire_owned().await.ok()?;
            let ask = move || {
                let _turn = turn;
                question(&store)
            };
            tokio::task::spawn_blocking(ask).await.ok()
        };
        tokio::time::timeout(PATIENCE, answer).await.ok().flatten().unwrap_or_else(|| {
            let seconds = PATIENCE.as_secs();
            Err(ErrorCode::Unavailable
                .because(format!("the store gave no answer in {seconds} seconds")))
        })
    }
}

fn check_health(store: &Store) -> Result<String> {
    store.check_health().map(|()| "ok\n".into())
}

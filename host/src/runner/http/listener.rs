//! Accepts connections, up to a limit, and ends them gracefully.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use ferrokv_protocol::{ErrorCode, Result};
use hyper::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

use super::response::Response;

/// How long a connection may be idle, or take over the head of a request.
const IDLE: Duration = Duration::from_secs(30);
/// After `accept` fails, as it does for as long as the process has no descriptors left.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Has `answer` answer requests until `stop`. Returns the connections that are open then.
pub(crate) async fn serve<F: Future<Output = Response> + Send + 'static>(
    listener: std::net::TcpListener,
    max_connections: u16,
    answer: impl Fn(Request<Incoming>, SocketAddr) -> F + Clone + Send + 'static,
    stop: impl Future<Output = ()>,
) -> Result<GracefulShutdown> {
    let listener = listener.set_nonblocking(true).and_then(|()| TcpListener::from_std(listener));
    let listener = listener
        .map_err(|error| ErrorCode::Io.because(format!("cannot start the server: {error}")))?;
    let connections = GracefulShutdown::new();
    let places = Arc::new(Semaphore::new(max_connections.into()));
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(IDLE);
    let mut stop = pin!(stop);
    loop {
        let next = async { (places.clone().acquire_owned().await, accept(&listener).await) };
        let (place, (stream, client)) = tokio::select! {
            accepted = next => accepted,
            () = &mut stop => return Ok(connections),
        };
        let answer = answer.clone();
        let service = service_fn(move |request| {
            let response = answer(request, client);
            async { Ok::<_, Infallible>(response.await) }
        });
        let connection = connections.watch(http.serve_connection(TokioIo::new(stream), service));
        tokio::spawn(async move {
            if let Err(error) = connection.await {
                tracing::debug!("a connection ended: {error}");
            }
            drop(place);
        });
    }
}

async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        // A plugin writes head and body apart, which Nagle's algorithm would hold up.
        match listener.accept().await.and_then(|it| it.0.set_nodelay(true).map(|()| it)) {
            Ok(accepted) => return accepted,
            Err(error) => tracing::warn!("cannot accept a connection: {error}"),
        }
        tokio::time::sleep(ACCEPT_PAUSE).await;
    }
}

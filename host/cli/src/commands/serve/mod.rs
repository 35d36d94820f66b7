//! `ferrokv serve`: an HTTP/1.1 server in front of a `wasi:http` plugin.
//!
//! It uses `globals`, `plugin` and `process`.

mod entry;
mod handler;
mod instance;
mod outgoing;
mod response;
mod settings;

use std::io::{self, Write};
use std::num::NonZero;
use std::process::ExitCode;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use anyhow::{Context, Result};
use ferrokv::Sandbox;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{self, Runtime};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use self::entry::Entry;
use self::handler::Handler;
use self::settings::DEFAULT_TIMEOUT;
pub use self::settings::Serve;
use crate::globals::{Globals, StoreSettings};
use crate::process::{room, signals};

/// How long a connection may be idle, or take over the head of a request.
const IDLE: Duration = Duration::from_secs(30);
/// After `accept` fails, as it does for as long as the process has no descriptors left.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

impl Serve {
    pub fn run(mut self, globals: &Globals) -> Result<ExitCode> {
        self.plugin.timeout.get_or_insert(DEFAULT_TIMEOUT);
        let StoreSettings { options, directory } = globals.settings()?;
        let sandbox = Sandbox::for_plugin(&self.plugin.path)?.with_cache_of(&options);
        let entry = Entry::link(&self.plugin, &sandbox)?;
        let listener = std::net::TcpListener::bind(self.addr)
            .with_context(|| format!("cannot listen on {}", self.addr))?;

        let store = Globals::host(&options, &directory)?;
        // After the store, which needs its threads more.
        let runtime = start_runtime().context("cannot start the server")?;
        let handler = Arc::new(Handler::new(self, sandbox, entry, store.clone()));
        let served = runtime.block_on(serve(listener, handler));
        // A name look-up for a plugin cannot be cancelled, and is not worth waiting for.
        runtime.shutdown_background();
        let closed = store.close();
        served?;
        closed?;
        Ok(ExitCode::SUCCESS)
    }
}

/// tokio panics, and then hangs, if only some of its threads start. So they are tried out first.
fn start_runtime() -> io::Result<Runtime> {
    let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
    // One more, for plugins' calls to the store.
    match room::try_threads(cores + 1) {
        Ok(()) => Runtime::new(),
        Err(error) => {
            tracing::warn!("serving on one thread, since no more can start: {error}");
            runtime::Builder::new_current_thread().enable_all().build()
        }
    }
}

/// Serves until a signal comes, and then until the requests in hand end or a second one comes.
async fn serve(listener: std::net::TcpListener, handler: Arc<Handler>) -> Result<()> {
    let listener = listener.set_nonblocking(true).and_then(|()| TcpListener::from_std(listener));
    let listener = listener.context("cannot start the server")?;
    let mut signals = signals::take_over(|number| signal(SignalKind::from_raw(number)))
        .context("cannot set up the handling of signals")?;
    writeln!(io::stdout(), "listening on http://{}", listener.local_addr()?)?;

    let connections = GracefulShutdown::new();
    let places = Arc::new(Semaphore::new(handler.settings.max_connections.into()));
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(IDLE);
    loop {
        let (stream, place) = tokio::select! {
            accepted = accept(&listener, &places) => accepted?,
            () = told_to_stop(&mut signals) => break,
        };
        let handler = handler.clone();
        let service = service_fn(move |request| handler.clone().answer(request));
        let connection = connections.watch(http.serve_connection(TokioIo::new(stream), service));
        tokio::spawn(async move {
            if let Err(error) = connection.await {
                tracing::debug!("a connection ended: {error}");
            }
            drop(place);
        });
    }

    drop(listener);
    tracing::info!("stopping once the requests in hand have ended");
    let drained = async {
        if tokio::time::timeout(handler.settings.timeout(), connections.shutdown()).await.is_err() {
            tracing::warn!("some connections did not end in time");
        }
        handler.idle().await;
    };
    tokio::select! {
        () = drained => {}
        () = told_to_stop(&mut signals) => tracing::warn!("stopping at once"),
    }
    Ok(())
}

async fn accept(
    listener: &TcpListener,
    places: &Arc<Semaphore>,
) -> Result<(TcpStream, OwnedSemaphorePermit)> {
    let place = places.clone().acquire_owned().await?;
    loop {
        // A plugin writes head and body apart, which Nagle's algorithm would hold up.
        match listener.accept().await.and_then(|(it, _)| it.set_nodelay(true).map(|()| it)) {
            Ok(stream) => return Ok((stream, place)),
            Err(error) => tracing::warn!("cannot accept a connection: {error}"),
        }
        tokio::time::sleep(ACCEPT_PAUSE).await;
    }
}

async fn told_to_stop(signals: &mut [Signal]) {
    std::future::poll_fn(|context| {
        match signals.iter_mut().any(|signal| signal.poll_recv(context).is_ready()) {
            true => Poll::Ready(()),
            false => Poll::Pending,
        }
    })
    .await;
}

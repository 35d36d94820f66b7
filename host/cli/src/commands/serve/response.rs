//! The responses that the server sends.

use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::StatusCode;
use hyper::body::{Body, Frame, SizeHint};
use wasmtime_wasi_http::{Error, WasiBody};

pub type Response = hyper::Response<WasiBody>;

/// Set, to the status that it deserves, once a plugin has been stopped.
pub type Failure = Arc<OnceLock<StatusCode>>;

/// The server's own answer. The cause goes to the log, and not to the client.
pub fn bare(status: StatusCode) -> Response {
    let body = Full::from(format!("{status}\n")).map_err(Error::from);
    let mut response = Response::new(body.boxed_unsync());
    *response.status_mut() = status;
    response
}

/// A plugin's answer, which breaks off if the plugin is stopped. Left alone, half a body would end
/// just as a whole one does.
pub fn guarded(response: Response, failure: Failure) -> Response {
    response.map(|body| Guarded { body, failure }.boxed_unsync())
}

struct Guarded {
    body: WasiBody,
    failure: Failure,
}

impl Body for Guarded {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(context));
        Poll::Ready(
            frame.or_else(|| self.failure.get().map(|_| Err(Error::HttpResponseIncomplete))),
        )
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

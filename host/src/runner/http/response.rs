//! The responses that the server sends.

use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::StatusCode;
use hyper::body::{Body, Frame, SizeHint};
use hyper::header::{CONNECTION, HeaderValue};
use wasmtime_wasi_http::{Error, WasiBody};

use crate::runner::settings::FixedResponse;

pub(crate) type Response = hyper::Response<WasiBody>;

/// Set, to the status that it deserves, once a plugin has been stopped.
pub(super) type FailureStatus = Arc<OnceLock<StatusCode>>;

/// The server's own answer. The cause goes to the log, and not to the client.
pub(crate) fn bare(status: StatusCode) -> Response {
    let mut response = text(status, format!("{status}\n"));
    if status == StatusCode::SERVICE_UNAVAILABLE {
        // The clients of a plugin that is overloaded must not sit on the connections of the others.
        response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    }
    response
}

pub(crate) fn text(status: StatusCode, text: String) -> Response {
    let body = Full::from(text).map_err(Error::from);
    let mut response = Response::new(body.boxed_unsync());
    *response.status_mut() = status;
    response
}

pub(super) fn fixed(fixed: &FixedResponse) -> Response {
    let mut response = text(fixed.status, fixed.body.clone());
    for (name, value) in &fixed.headers {
        // That fails only past tens of thousands.
        drop(response.headers_mut().try_append(name, value.clone()));
    }
    response
}

/// A plugin's answer, which breaks off if the plugin is stopped. Left alone, half a body would end
/// just as a whole one does.
pub(super) fn guarded(response: Response, failure: FailureStatus) -> Response {
    response.map(|body| Guarded { body, failure }.boxed_unsync())
}

struct Guarded {
    body: WasiBody,
    failure: FailureStatus,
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

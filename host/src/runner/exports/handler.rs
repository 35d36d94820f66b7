//! `wasi:http/incoming-handler` and `wasi:http/handler`.

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use tokio::sync::oneshot;
use wasmtime::component::{Component, ComponentExportIndex, InstancePre, Resource};
use wasmtime_wasi_http::p2::bindings::ProxyPre;
use wasmtime_wasi_http::p2::bindings::http::types::{ErrorCode, Scheme};
use wasmtime_wasi_http::{WasiBody, WasiHttpView, p3};

use super::wasi_0_3;
use crate::runner::state::State;

pub(crate) type Request = hyper::Request<Full<Bytes>>;
type Respond = oneshot::Sender<Result<hyper::Response<WasiBody>, ErrorCode>>;
type Answer = Result<Resource<p3::Response>, p3::bindings::http::types::ErrorCode>;

#[derive(Clone)]
pub(crate) enum Handler {
    Wasi0_2(ProxyPre<State>),
    Wasi0_3(InstancePre<State>, ComponentExportIndex),
}

impl Handler {
    pub(crate) fn find(linked: InstancePre<State>) -> Option<Self> {
        match wasi_0_3::find(linked.component(), "wasi:http/handler", "handle") {
            Some(handle) => Some(Self::Wasi0_3(linked, handle)),
            None => ProxyPre::new(linked).ok().map(Self::Wasi0_2),
        }
    }

    pub(crate) fn component(&self) -> &Component {
        match self {
            Self::Wasi0_2(proxy) => proxy.instance_pre().component(),
            Self::Wasi0_3(linked, _) => linked.component(),
        }
    }

    /// Runs the plugin to its end. If that fails, `respond` is dropped no sooner than `store`.
    pub(crate) async fn call(
        &self,
        store: &mut wasmtime::Store<State>,
        request: Request,
        respond: &mut Option<Respond>,
    ) -> wasmtime::Result<()> {
        match self {
            Self::Wasi0_2(proxy) => call_0_2(proxy, store, request, respond).await,
            Self::Wasi0_3(linked, handle) => {
                call_0_3(linked, handle, store, request, respond).await
            }
        }
    }
}

async fn call_0_2(
    proxy: &ProxyPre<State>,
    store: &mut wasmtime::Store<State>,
    request: Request,
    respond: &mut Option<Respond>,
) -> wasmtime::Result<()> {
    let Some(respond) = respond.take() else { return Ok(()) };
    let mut http = store.data_mut().http();
    let respond = http.new_response_outparam(respond)?;
    let request = http.new_incoming_request(Scheme::Http, request)?;
    let proxy = proxy.instantiate_async(&mut *store).await?;
    proxy.wasi_http_incoming_handler().call_handle(store, request, respond).await
}

async fn call_0_3(
    linked: &InstancePre<State>,
    handle: &ComponentExportIndex,
    store: &mut wasmtime::Store<State>,
    request: Request,
    respond: &mut Option<Respond>,
) -> wasmtime::Result<()> {
    let (request, _read) = p3::Request::from_http(store.data_mut().http().hooks, request);
    let request = store.data_mut().table.push(request)?;
    let instance = linked.instantiate_async(&mut *store).await?;
    let handle = instance.get_typed_func::<_, (Answer,)>(&mut *store, handle)?;
    let run = store.run_concurrent(async |accessor| {
        // The body is read out of the instance, which must run for as long as the body lives.
        let (alive, body_dropped) = oneshot::channel::<()>();
        let response = match handle.call_concurrent(accessor, (request,)).await?.0 {
            Ok(response) => Ok(accessor.with(|mut store| {
                store.data_mut().table.delete(response)?.into_http(store, async { Ok(()) })
            })?),
            Err(code) => Err(ErrorCode::InternalError(Some(format!("{code:?}")))),
        };
        let keep_alive = move |frame| {
            let _ = &alive;
            frame
        };
        let response = response.map(|it| it.map(|body| body.map_frame(keep_alive).boxed_unsync()));
        drop(respond.take().map(|respond| respond.send(response)));
        drop(body_dropped.await);
        std::future::poll_fn(|context| accessor.poll_no_interesting_tasks(context)).await;
        Ok(())
    });
    run.await?
}

//! How a plugin is called, in either version of `wasi:http`.

use anyhow::{Result, anyhow};
use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use tokio::sync::oneshot;
use wasmtime_wasi_http::p2::bindings::ProxyPre;
use wasmtime_wasi_http::p2::bindings::http::types::{ErrorCode, Scheme};
use wasmtime_wasi_http::p3::bindings::ServicePre;
use wasmtime_wasi_http::{WasiHttpView, p3};

use super::instance::{self, HttpState};
use super::response::Response;
use crate::plugin::Plugin;

pub type Request = hyper::Request<Full<Bytes>>;
type Respond = oneshot::Sender<Result<Response, ErrorCode>>;
type Instance = wasmtime::Store<HttpState>;

pub enum Entry {
    /// WASI 0.2.
    Proxy(ProxyPre<HttpState>),
    /// WASI 0.3.
    Service(ServicePre<HttpState>),
}

impl Entry {
    pub fn link(plugin: &Plugin, sandbox: &ferrokv::Sandbox) -> Result<Self> {
        let linker = instance::linker(sandbox)
            .map_err(|error| anyhow!("cannot set up the host's interfaces: {error:#}"))?;
        let linked = plugin.link(sandbox, &linker)?;
        let entry = ServicePre::new(linked.clone()).map(Self::Service);
        entry.or_else(|_| ProxyPre::new(linked).map(Self::Proxy)).map_err(|error| {
            anyhow!("{} is not a wasi:http handler: {error:#}", plugin.path.display())
        })
    }

    /// Runs the plugin to its end. If that fails, `respond` is dropped no sooner than `instance`.
    pub async fn call(
        &self,
        instance: &mut Instance,
        request: Request,
        respond: &mut Option<Respond>,
    ) -> wasmtime::Result<()> {
        match self {
            Self::Proxy(proxy) => call_proxy(proxy, instance, request, respond).await,
            Self::Service(service) => call_service(service, instance, request, respond).await,
        }
    }
}

async fn call_proxy(
    proxy: &ProxyPre<HttpState>,
    instance: &mut Instance,
    request: Request,
    respond: &mut Option<Respond>,
) -> wasmtime::Result<()> {
    let Some(respond) = respond.take() else { return Ok(()) };
    let mut http = instance.data_mut().http();
    let respond = http.new_response_outparam(respond)?;
    let request = http.new_incoming_request(Scheme::Http, request)?;
    let proxy = proxy.instantiate_async(&mut *instance).await?;
    proxy.wasi_http_incoming_handler().call_handle(instance, request, respond).await
}

async fn call_service(
    service: &ServicePre<HttpState>,
    instance: &mut Instance,
    request: Request,
    respond: &mut Option<Respond>,
) -> wasmtime::Result<()> {
    let (request, _read) = p3::Request::from_http(instance.data_mut().http().hooks, request);
    let service = service.instantiate_async(&mut *instance).await?;
    let run = instance.run_concurrent(async |accessor| {
        // The body is read out of the instance, which must run for as long as the body lives.
        let (alive, body_dropped) = oneshot::channel::<()>();
        let response = match service.handle(accessor, request).await? {
            Ok(response) => Ok(accessor.with(|it| response.into_http(it, async { Ok(()) }))?),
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

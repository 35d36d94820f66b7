//! Requests with no host, which a Spin app means for itself.
//!
//! wasmtime refuses those before the guard sees them, so its functions are wrapped to fill one in.

use hyper::http::uri::Authority;
use wasmtime::StoreContextMut;
use wasmtime::component::{Accessor, Linker, Resource};
use wasmtime_wasi_http::p2::bindings::http::outgoing_handler;
use wasmtime_wasi_http::p2::types::{HostFutureIncomingResponse, HostOutgoingRequest};
use wasmtime_wasi_http::p3::bindings::http::client;
use wasmtime_wasi_http::{RequestOptions, WasiHttp, WasiHttpView, p3};

use super::candidate::CANDIDATE;
use super::stubs::WASI_0_2;
use crate::runner::settings::OWN_HOST;
use crate::runner::state::State;

/// Replaces functions that `linker` has.
pub(super) fn add_to_linker(linker: &mut Linker<State>) -> wasmtime::Result<()> {
    linker.allow_shadowing(true);
    linker
        .instance(&format!("wasi:http/outgoing-handler@{WASI_0_2}"))?
        .func_wrap("handle", handle)?;
    if linker.engine().get_concurrency_support() {
        for version in ["0.3.0", CANDIDATE] {
            let mut client = linker.instance(&format!("wasi:http/client@{version}"))?;
            client.func_wrap_concurrent("send", |accessor, (request,)| {
                Box::pin(send(accessor, request))
            })?;
        }
    }
    linker.allow_shadowing(false);
    Ok(())
}

fn handle(
    mut store: StoreContextMut<'_, State>,
    (request, options): (Resource<HostOutgoingRequest>, Option<Resource<RequestOptions>>),
) -> wasmtime::Result<(Result<Resource<HostFutureIncomingResponse>, outgoing_handler::ErrorCode>,)>
{
    let state = store.data_mut();
    let authority = &mut state.table.get_mut(&request)?.authority;
    if authority.as_deref().is_none_or(str::is_empty) {
        *authority = Some(OWN_HOST.into());
    }
    match outgoing_handler::Host::handle(&mut state.http(), request, options) {
        Ok(response) => Ok((Ok(response),)),
        Err(error) => Ok((Err(error.downcast()?),)),
    }
}

async fn send(
    accessor: &Accessor<State>,
    request: Resource<p3::Request>,
) -> wasmtime::Result<(Result<Resource<p3::Response>, client::ErrorCode>,)> {
    accessor.with(|mut store| {
        let authority = &mut store.data_mut().table.get_mut(&request)?.authority;
        authority.get_or_insert_with(|| Authority::from_static(OWN_HOST));
        wasmtime::error::Ok(())
    })?;
    let accessor = accessor.with_getter::<WasiHttp>(State::http);
    match <WasiHttp as client::HostWithStore<State>>::send(&accessor, request).await {
        Ok(response) => Ok((Ok(response),)),
        Err(error) => Ok((Err(error.downcast()?),)),
    }
}

//! A `wasi:http` handler that counts its requests in the bucket `default`.

use std::io::Write;

use ferrokv::kv::kv_store;
use wasip2::http::outgoing_handler;
use wasip2::http::types::{
    ErrorCode, Fields, IncomingRequest, OutgoingBody, OutgoingRequest, OutgoingResponse,
    ResponseOutparam, Scheme,
};

wit_bindgen::generate!({ path: "../wit", world: "plugin" });

struct Handler;

wasip2::http::proxy::export!(Handler);

impl wasip2::exports::http::incoming_handler::Guest for Handler {
    fn handle(request: IncomingRequest, response: ResponseOutparam) {
        let target = request.path_with_query().unwrap();
        let answer = match target.split_once('?').unwrap_or((&target, "")) {
            ("/fetch", authority) => match fetch(authority) {
                Ok(status) => format!("fetched {status}"),
                Err(ErrorCode::HttpRequestDenied) => "denied".into(),
                Err(other) => format!("{other:?}"),
            },
            ("/allocate", mib) => {
                let bytes = mib.parse::<usize>().unwrap() << 20;
                let memory = std::hint::black_box(Vec::<u8>::with_capacity(bytes));
                format!("allocated {}", memory.capacity() >> 20)
            }
            ("/spin", _) => loop {
                std::hint::spin_loop();
            },
            _ => {
                let hits = kv_store::open("default").unwrap().increment("hits", 1).unwrap();
                format!("hit {hits}")
            }
        };
        let head = OutgoingResponse::new(Fields::new());
        let body = head.body().unwrap();
        ResponseOutparam::set(response, Ok(head));
        let mut stream = body.write().unwrap();
        writeln!(stream, "{answer}").and_then(|()| Write::flush(&mut stream)).unwrap();
        drop(stream);
        OutgoingBody::finish(body, None).unwrap();
    }
}

fn fetch(authority: &str) -> Result<u16, ErrorCode> {
    let request = OutgoingRequest::new(Fields::new());
    request.set_scheme(Some(&Scheme::Http)).unwrap();
    request.set_authority(Some(authority)).unwrap();
    request.set_path_with_query(Some("/")).unwrap();
    let response = outgoing_handler::handle(request, None)?;
    response.subscribe().block();
    Ok(response.get().unwrap().unwrap()?.status())
}

//! Counts requests with `wasi:keyvalue`, and misbehaves on request.

use std::io::{Read, Write};

use wasi::keyvalue::{atomics, store};
use wasip2::clocks::monotonic_clock;
use wasip2::http::outgoing_handler;
use wasip2::http::types::{
    ErrorCode, Fields, IncomingRequest, OutgoingBody, OutgoingRequest, OutgoingResponse,
    ResponseOutparam, Scheme,
};

wit_bindgen::generate!({ path: env!("DRAFT_WIT"), world: "imports" });

struct Counter;
wasip2::http::proxy::export!(Counter);

impl wasip2::exports::http::incoming_handler::Guest for Counter {
    fn handle(request: IncomingRequest, response: ResponseOutparam) {
        let target = request.path_with_query().unwrap();
        let (path, query) = target.split_once('?').unwrap_or((&target, ""));
        let text = match path {
            "/length" => length(&request).to_string(),
            "/fetch" => format!("{:?}", fetch(query)),
            "/trap" => panic!("asked to"),
            "/spin" => loop {
                std::hint::spin_loop();
            },
            "/silent" => return,
            "/wait" => wait_for(query.parse().unwrap()),
            _ => count("hits", 1).to_string(),
        };
        let head = OutgoingResponse::new(Fields::new());
        let body = head.body().unwrap();
        ResponseOutparam::set(response, Ok(head));
        let mut stream = body.write().unwrap();
        stream.write_all(text.as_bytes()).and_then(|()| Write::flush(&mut stream)).unwrap();
        if path == "/trap-in-body" {
            wait_for(query.parse().unwrap());
            panic!("asked to");
        }
        drop(stream);
        OutgoingBody::finish(body, None).unwrap();
    }
}

fn count(key: &str, delta: u64) -> u64 {
    atomics::increment(&store::open("").unwrap(), key, delta).unwrap()
}

fn length(request: &IncomingRequest) -> usize {
    let body = request.consume().unwrap();
    body.stream().unwrap().read_to_end(&mut Vec::new()).unwrap()
}

/// Counts itself, and then holds its request open until there have been `hits` in all.
fn wait_for(hits: u64) -> String {
    let own = count("hits", 1);
    while count("hits", 0) < hits {
        monotonic_clock::subscribe_duration(5_000_000).block();
    }
    own.to_string()
}

fn fetch(authority: &str) -> Result<u16, ErrorCode> {
    let request = OutgoingRequest::new(Fields::new());
    request.set_scheme(Some(&Scheme::Http)).unwrap();
    request.set_authority(Some(authority).filter(|it| !it.is_empty())).unwrap();
    request.set_path_with_query(Some("/")).unwrap();
    let response = outgoing_handler::handle(request, None)?;
    response.subscribe().block();
    Ok(response.get().unwrap().unwrap()?.status())
}

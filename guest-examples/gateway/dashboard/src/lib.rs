//! Serves a page with a chart of the bucket `summaries`, and the notes of the bucket `notes`.
//!
//! The page is HTML and SVG with no script. `maud` escapes all text that goes into it.

mod chart;
mod history;
mod page;

use std::io::Write;

use history::History;
use page::Labels;
use wasip2::cli::{environment, stderr};
use wasip2::http::types::{
    Fields, IncomingRequest, Method, OutgoingBody, OutgoingResponse, ResponseOutparam,
};

wit_bindgen::generate!({ path: "../../../wit/kv", world: "plugin" });

/// The browser runs no script, and loads nothing but the page's own style sheet and icon.
const POLICY: &str = "default-src 'none'; style-src 'self'; img-src 'self'";

struct Response {
    status: u16,
    media_type: &'static str,
    body: String,
}

impl Response {
    fn found(media_type: &'static str, body: impl Into<String>) -> Self {
        Self { status: 200, media_type, body: body.into() }
    }

    fn refusal(status: u16, reason: &str) -> Self {
        Self { status, media_type: "text/plain", body: format!("{reason}\n") }
    }
}

fn answer(request: &IncomingRequest) -> Response {
    if !matches!(request.method(), Method::Get | Method::Head) {
        return Response::refusal(405, "This page can only be read.");
    }
    let target = request.path_with_query().unwrap_or_default();
    let path = target.split('?').next().unwrap_or_default();
    // Only the last part counts, so that the dashboard works below any route.
    match path.rsplit('/').next().unwrap_or_default() {
        "" => match History::read() {
            Ok(history) => Response::found("text/html", page::render(&history, &labels())),
            Err(error) => {
                stderr::get_stderr().write_all(format!("{}\n", error.message).as_bytes()).ok();
                Response::refusal(503, "The store cannot be read. The host's log says why.")
            }
        },
        "style.css" => Response::found("text/css", include_str!("style.css")),
        "icon.svg" => Response::found("image/svg+xml", include_str!("icon.svg")),
        _ => Response::refusal(404, "There is no such page."),
    }
}

fn labels() -> Labels {
    let variables = environment::get_environment();
    let get = |wanted| variables.iter().find(|(name, _)| name == wanted).map(|(_, it)| it.clone());
    Labels {
        title: get("TITLE").unwrap_or_else(|| "Readings".into()),
        unit: get("UNIT").unwrap_or_default(),
        credit: get("CREDIT").unwrap_or_default(),
    }
}

/// `None` if the client has gone.
fn send(response: &Response, destination: ResponseOutparam) -> Option<()> {
    let headers = [
        ("allow", "GET, HEAD"),
        ("cache-control", "no-cache"),
        ("content-security-policy", POLICY),
        ("content-type", &format!("{}; charset=utf-8", response.media_type)),
        ("x-content-type-options", "nosniff"),
    ];
    let headers = Fields::from_list(&headers.map(|(name, value)| (name.into(), value.into())));
    let head = OutgoingResponse::new(headers.ok()?);
    head.set_status_code(response.status).ok()?;
    let body = head.body().ok()?;
    ResponseOutparam::set(destination, Ok(head));
    let mut stream = body.write().ok()?;
    stream.write_all(response.body.as_bytes()).and_then(|()| Write::flush(&mut stream)).ok()?;
    drop(stream);
    OutgoingBody::finish(body, None).ok()
}

struct Dashboard;
wasip2::http::proxy::export!(Dashboard);

impl wasip2::exports::http::incoming_handler::Guest for Dashboard {
    fn handle(request: IncomingRequest, destination: ResponseOutparam) {
        send(&answer(&request), destination);
    }
}

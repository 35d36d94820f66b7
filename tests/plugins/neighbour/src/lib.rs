//! The plugins that share a host in the benchmark. The first argument of the command, or the last
//! segment of a request's path, names the part that it plays.

mod commits;
mod output;
mod parts;

use wasip2::cli::environment;
use wasip2::http::types::{Fields, IncomingRequest, OutgoingResponse, ResponseOutparam};

wit_bindgen::generate!({ path: "../../../wit/kv", world: "plugin" });

struct Neighbour;

wasip2::cli::command::export!(Neighbour);
wasip2::http::proxy::export!(Neighbour);

impl wasip2::exports::cli::run::Guest for Neighbour {
    fn run() -> Result<(), ()> {
        let arguments = environment::get_arguments();
        let words: Vec<_> = arguments.iter().skip(1).map(String::as_str).collect();
        parts::play(&words).map_err(complain)
    }
}

impl wasip2::exports::http::incoming_handler::Guest for Neighbour {
    fn handle(request: IncomingRequest, response: ResponseOutparam) {
        let path = request.path_with_query().unwrap_or_default();
        let part = path.rsplit('/').next().unwrap_or_default();
        if parts::play(&[part]).map_err(complain).is_ok() {
            ResponseOutparam::set(response, Ok(OutgoingResponse::new(Fields::new())));
        }
    }
}

fn complain(error: anyhow::Error) {
    // With the output closed, there is nobody left to tell.
    drop(output::say(&format!("{error:#}")));
}

//! An app on Spin's Rust SDK 5. Each route uses one thing that the host provides.

use std::fmt::Debug;
use std::{env, fs};

use anyhow::Result;
use spin_sdk::http::{self, ErrorCode, Request, Response, SendError};
use spin_sdk::key_value::Store;
use spin_sdk::wit::wasi::keyvalue::{atomics, store};
use spin_sdk::{http_component, sqlite, variables};

#[http_component]
async fn handle(request: Request) -> Result<Response> {
    Ok(match answer(&request).await? {
        Some(text) => Response::new(200, text),
        None => Response::new(404, ()),
    })
}

async fn answer(request: &Request) -> Result<Option<String>> {
    // What follows the component's route, so that both components answer the same paths.
    let path = header(request, "spin-path-info").unwrap_or(request.path());
    let path = path.trim_start_matches('/');
    let (action, rest) = path.split_once('/').unwrap_or((path, ""));
    Ok(match action {
        "count" => Some(count()?.to_string()),
        "keys" => Some(Store::open_default()?.get_keys()?.len().to_string()),
        "open" => Some(outcome(Store::open(rest))),
        "increment" => Some(atomics::increment(&store::open("default")?, "hits", 1)?.to_string()),
        "list" => {
            let page = store::open("default")?.list_keys(None)?;
            Some(format!("{} keys, cursor: {}", page.keys.len(), page.cursor.is_some()))
        }
        "variable" => variables::get(rest).ok(),
        "env" => env::var(rest).ok(),
        "file" => fs::read_to_string(format!("/{rest}")).ok(),
        "write" => Some(outcome(fs::write("/static/note.txt", "overwritten"))),
        "header" => header(request, rest).map(str::to_owned),
        "self" => Some(String::from_utf8(get(&format!("/{rest}")).await?.into_body())?),
        "fetch" => Some(match get(request.query()).await {
            Ok(response) => response.status().to_string(),
            Err(SendError::Http(ErrorCode::HttpRequestDenied)) => "denied".into(),
            Err(error) => format!("{error:?}"),
        }),
        "sqlite" => Some(outcome(sqlite::Connection::open_default())),
        "print" => {
            println!("the token is {}", variables::get("token")?);
            eprintln!("before \x1b[31m after");
            Some("ok".into())
        }
        _ => None,
    })
}

fn count() -> Result<u64> {
    let store = Store::open_default()?;
    let before: u64 = match store.get("count")? {
        Some(digits) => String::from_utf8(digits)?.parse()?,
        None => 0,
    };
    let count = before + 1;
    store.set("count", count.to_string().as_bytes())?;
    Ok(count)
}

fn header<'a>(request: &'a Request, name: &str) -> Option<&'a str> {
    request.header(name)?.as_str()
}

async fn get(url: &str) -> Result<Response, SendError> {
    http::send(Request::get(url).build()).await
}

fn outcome<T>(result: Result<T, impl Debug>) -> String {
    result.map_or_else(|error| format!("{error:?}"), |_| "ok".into())
}

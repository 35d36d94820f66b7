//! Uses `spin:key-value@3.0.0` from a `wasi:http@0.3.0` handler, as Spin publishes them.

use std::task::Poll;

use spin::key_value::key_value::{Error, Store};
use wasi::http::types::{ErrorCode, Fields, Request, Response};

wit_bindgen::generate!({
    path: env!("SPIN3_WIT"),
    inline: "
        package ferrokv:spin-tests;

        world spin-service {
            import spin:key-value/key-value@3.0.0;
            export wasi:http/handler@0.3.0;
        }
    ",
    world: "ferrokv:spin-tests/spin-service",
    generate_all,
});

struct Service;
export!(Service);

impl exports::wasi::http::handler::Guest for Service {
    async fn handle(request: Request) -> Result<Response, ErrorCode> {
        let path = request.get_path_with_query().unwrap();
        let reply = command(&path.split('/').skip(1).collect::<Vec<_>>()).await;
        let text = reply.unwrap_or_else(|error| format!("{error:?}"));
        let ((mut writer, body), (_, trailers)) = (wit_stream::new(), wit_future::new(|| Ok(None)));
        wit_bindgen::spawn_local(async move { drop(writer.write_all(text.into_bytes()).await) });
        Ok(Response::new(Fields::new(), Some(body), trailers).0)
    }
}

async fn command(words: &[&str]) -> Result<String, Error> {
    let store = Store::open(words[1].into()).await?;
    Ok(match (words[0], &words[2..]) {
        ("get", &[key]) => format!("{:?}", store.get(key.into()).await?.map(String::from_utf8)),
        ("set", &[key, value]) => format!("{:?}", store.set(key.into(), value.into()).await?),
        ("delete", &[key]) => format!("{:?}", store.delete(key.into()).await?),
        ("exists", &[key]) => store.exists(key.into()).await?.to_string(),
        ("list", []) => {
            let (keys, outcome) = store.get_keys().await;
            let keys = keys.collect().await;
            outcome.await?;
            keys.join(" ")
        }
        ("flood", &[count, size]) => {
            flood(&store, count.parse().unwrap(), size.parse().unwrap()).await?
        }
        ("spin", []) => loop {
            std::hint::spin_loop();
        },
        _ => panic!("no such command"),
    })
}

/// Starts all of its writes before it waits for any.
async fn flood(store: &Store, count: usize, size: usize) -> Result<String, Error> {
    let write = |key: usize| Box::pin(store.set(key.to_string(), vec![0; size]));
    let (mut writes, mut outcome) = ((0..count).map(write).collect::<Vec<_>>(), Ok("done".into()));
    std::future::poll_fn(|context| {
        writes.retain_mut(|write| match write.as_mut().poll(context) {
            Poll::Ready(Err(error)) => {
                outcome = Err(error);
                false
            }
            polled => polled.is_pending(),
        });
        if writes.is_empty() { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
    outcome
}

//! A command of WASI 0.3. It waits a moment, counts its runs, and prints `GREETING, run N`.

use ferrokv::kv::kv_store;
use spin::variables::variables;
use wasi::cli::stdout;
use wasi::clocks0_3_0::monotonic_clock;

wit_bindgen::generate!({
    path: [env!("SPIN3_WIT"), "../../../wit/kv"],
    inline: "
        package ferrokv:command-tests;

        world command3 {
            import ferrokv:kv/kv-store@0.1.0;
            import spin:variables/variables@3.0.0;
            import wasi:cli/stdout@0.3.0;
            import wasi:clocks/monotonic-clock@0.3.0;
            export wasi:cli/run@0.3.0;
        }
    ",
    world: "ferrokv:command-tests/command3",
    generate_all,
});

const PAUSE_NS: u64 = 10_000_000;

struct Command;
export!(Command);

impl exports::wasi::cli::run::Guest for Command {
    async fn run() -> Result<(), ()> {
        match report().await {
            Ok(line) => say(line).await,
            Err(error) => say(format!("error: {error}")).await.and(Err(())),
        }
    }
}

async fn report() -> Result<String, Box<dyn std::error::Error>> {
    let start = monotonic_clock::now();
    monotonic_clock::wait_for(PAUSE_NS).await;
    if monotonic_clock::now() - start < PAUSE_NS {
        return Err("the wait ended early".into());
    }
    let greeting = variables::get("greeting".into()).await?;
    let runs = kv_store::open("default")?.increment("runs", 1)?;
    Ok(format!("{greeting}, run {runs}"))
}

async fn say(line: String) -> Result<(), ()> {
    let (mut writer, reader) = wit_stream::new();
    let written = stdout::write_via_stream(reader);
    writer.write_all(format!("{line}\n").into_bytes()).await;
    drop(writer);
    written.await.map_err(drop)
}

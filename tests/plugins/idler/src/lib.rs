//! Waits, exits and fails in each way that a `wasi:cli` command can.

use std::io::{Read, Write};

use wasip2::cli::{environment, stdin, stdout};
use wasip2::clocks::monotonic_clock;
use wasip2::filesystem::preopens;
use wasip2::sockets::network::IpAddressFamily;
use wasip2::sockets::tcp_create_socket::create_tcp_socket;

struct Idler;
wasip2::cli::command::export!(Idler);

impl wasip2::exports::cli::run::Guest for Idler {
    fn run() -> Result<(), ()> {
        let arguments = environment::get_arguments();
        match arguments[1].as_str() {
            "read" => {
                say("reading");
                stdin::get_stdin().read_to_end(&mut Vec::new()).unwrap();
            }
            "sleep" => monotonic_clock::subscribe_duration(3_600_000_000_000).block(),
            "spin" => loop {
                std::hint::spin_loop();
            },
            "allocate" => drop(std::hint::black_box(Vec::<u8>::with_capacity(64 << 20))),
            "fail" => return Err(()),
            "look" => say(&format!(
                "{arguments:?}, {} variables, {} directories, socket: {}",
                environment::get_environment().len(),
                preopens::get_directories().len(),
                create_tcp_socket(IpAddressFamily::Ipv4).is_ok()
            )),
            _ => panic!("asked to"),
        }
        Ok(())
    }
}

fn say(line: &str) {
    let mut out = stdout::get_stdout();
    writeln!(out, "{line}").and_then(|()| Write::flush(&mut out)).unwrap();
}

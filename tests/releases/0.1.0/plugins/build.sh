#!/bin/bash
# How command.wasm and handler.wasm were made. Usage: build.sh TARGET_DIR, with `jco` on the PATH.
set -eu
cd "$(dirname "$0")"

# Panic messages name source files, so every local folder is given a name that says nothing.
RUSTFLAGS="--remap-path-prefix=$(rustc --print sysroot)=rust"
for registry in "${CARGO_HOME:-$HOME/.cargo}"/registry/src/*; do
    RUSTFLAGS+=" --remap-path-prefix=$registry=crates"
done
export RUSTFLAGS

cargo build --release --locked --target wasm32-unknown-unknown --target-dir "$1"
for name in command handler; do
    jco new "$1/wasm32-unknown-unknown/release/$name.wasm" --output "$name.wasm"
done

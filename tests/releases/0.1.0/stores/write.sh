#!/bin/bash
# How the stores beside this file were made, with the released `ferrokv` on the PATH.
# Each is packed just as the command left it. ../rust/stores.rs has the same history as a model.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
cd "$work"

# Small memtables and tables give a small store several levels.
cat > small.toml <<'END'
archive-log = true
memtable-size = "8 KiB"
table-size = "4 KiB"
log-segment-size = "16 KiB"
block-size = 512

[partitions.default]
compression = ["none", "lz4"]

[partitions.cold]
buckets = ["cold/*"]
compaction = "tiered"
compression = "zstd"
END
printf 'the key of the release, 32 bytes' > store.key

# Every STRIDE-th of 120 keys, as JSON Lines. Some expire in 2100, and some in 2200.
records() {
    local round=$1 stride=$2 number value expiry
    for ((number = 0; number < 120; number += stride)); do
        case $(((number + round) % 6)) in
            0) value="\"type\":\"integer\",\"value\":$((round - 1000 * number))" ;;
            1) value="\"type\":\"float\",\"value\":$number.5" ;;
            2) value="\"type\":\"text\",\"value\":\"é $number of round $round\"" ;;
            3) value='"type":"boolean","value":true' ;;
            4) value='"type":"bytes","value":"AP8="' ;;
            5) value="\"type\":\"text\",\"value\":\"$(printf '%01100d' "$number")\"" ;;
        esac
        case $((number % 7)) in
            3) expiry=',"expires_at_ms":4102444800000' ;;
            5) expiry=',"expires_at_ms":7258118400000' ;;
            *) expiry= ;;
        esac
        printf '{"key":"key/%03d",%s%s}\n' "$number" "$value" "$expiry"
    done
}

STRIDES=(1 5 7 11)

# round NUMBER FLAGS...: six commits.
round() {
    local round=$1 bucket
    shift
    for bucket in hot cold/é; do
        records "$round" "${STRIDES[round - 1]}" | ferrokv import - --bucket "$bucket" "$@"
        ferrokv delete "key/00$round" --bucket "$bucket" "$@"
        ferrokv delete --prefix "key/0$((round + 4))" --bucket "$bucket" "$@"
    done
}

# The first two rounds, with a backup after each into the same folder.
backed_up() {
    local backup=$1
    shift
    round 1 "$@"
    ferrokv compact "$@"
    ferrokv backup "$backup" "$@"
    round 2 "$@"
    ferrokv backup "$backup" "$@"
}

# killed "ROUNDS" FLAGS...: commits through a host, which is then killed.
killed() {
    local rounds=$1 number
    shift
    coproc host { exec ferrokv run "$here/../plugins/command.wasm" "$@" -- copy-input; }
    local pid=$!
    read -r <&"${host[0]}"
    for number in $rounds; do round "$number" "$@"; done
    kill -KILL "$pid"
    wait "$pid" || true
}

plain=(--config small.toml --data-dir plain-closed)
backed_up plain-backup "${plain[@]}"
round 3 "${plain[@]}"
round 4 "${plain[@]}"

killed "1 2 3 4" --data-dir defaults-killed

(
    export FERROKV_PASSWORD='the password of the release'
    password=(--config small.toml --data-dir password-killed)
    backed_up password-backup "${password[@]}"
    killed "3 4" "${password[@]}"
)

{ echo 'cipher = "aes-256-gcm"' && echo 'sector-size = 512' && cat small.toml; } > aes.toml
for number in 1 2 3 4; do
    FERROKV_PASSWORD=old round "$number" --config aes.toml --data-dir aes-rekeyed
done
FERROKV_PASSWORD=old ferrokv rekey --data-dir aes-rekeyed --new-key-file store.key

ferrokv restore plain-backup --archive plain-closed/archive --data-dir restored
ferrokv repair --data-dir plain-closed --to repaired
ferrokv import /dev/null --data-dir empty

cp -r plain-closed damaged-manifest
printf 'damage' | dd of=damaged-manifest/MANIFEST bs=1 seek=100 conv=notrunc status=none

for store in */; do
    tar --create --sort=name --owner=0 --group=0 --numeric-owner --mtime=@0 "$store" |
        gzip -9n > "$here/${store%/}.tar.gz"
done

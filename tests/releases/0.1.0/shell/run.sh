# `run`, and commands beside a running host.
. "$(dirname "$0")/checks.sh"

prints 'every call works' ferrokv run "$command" --grant 'calls-*' --grant shown:ro -- every-call
prints 10 ferrokv get --bucket calls-stock bolts

# Arguments, streams and exit statuses.
prints 'a b|--flag' ferrokv run "$command" -- echo 'a b' --flag
printf typed | prints $'ready\ntyped' ferrokv run "$command" -- copy-input
exits 1 ferrokv run "$command" -- no-such-action
mentions 'no such action' err
refused ferrokv run "$command" -- trap
refused ferrokv run "$files/export.csv"

# Grants.
exits 1 ferrokv run "$command" -- increment readings
mentions AccessDenied err
prints 1 ferrokv run "$command" --grant readings -- increment readings
prints 2 ferrokv run "$command" --grant default=readings -- increment default
prints true ferrokv run "$command" --grant readings:ro -- contains readings
exits 1 ferrokv run "$command" --grant readings:ro -- increment readings
prints 1 ferrokv run "$command" --grant '*=tenant/*:rw' -- increment own
prints 1 ferrokv get --bucket tenant/own count

# Limits.
prints 32 ferrokv run "$command" --timeout 5m -- allocate 32
prints 4 ferrokv run "$command" --max-memory 16MiB -- allocate 4
refused ferrokv run "$command" --max-memory 16MiB -- allocate 32
refused ferrokv run "$command" --timeout 100ms -- spin

# Commands go through the host, whose settings then apply.
export FERROKV_DATA_DIR=held
printf '61%.0s' {1..32} > old.key
printf '62%.0s' {1..32} > new.key
printf '[buckets.small]\nquota = 5\n' > host.toml
key=(--key-file old.key)
hold --config host.toml "${key[@]}"
ok ferrokv set a 1 "${key[@]}"
printf 'key,value\nb,2\nc,3\n' | ok ferrokv import - "${key[@]}"
ok ferrokv delete c "${key[@]}"
ok ferrokv set --bucket small a 1 "${key[@]}"
refused ferrokv set --bucket small b 12345 "${key[@]}"
ok ferrokv drop-bucket small "${key[@]}"
refused ferrokv get a
prints 1 ferrokv get a "${key[@]}"
lists 'a b' ferrokv scan "${key[@]}"
lists default ferrokv buckets "${key[@]}"
ok ferrokv export "${key[@]}"
has '"key":"b"' '"value":"2"'
ok ferrokv stats --json "${key[@]}"
has '"commits":5'
ok ferrokv compact "${key[@]}"
ok ferrokv verify "${key[@]}"
ok ferrokv backup backup "${key[@]}"
ok ferrokv rekey --new-key-file new.key "${key[@]}"
finish
lists 'a b' ferrokv scan --key-file new.key
ok ferrokv restore backup --data-dir restored "${key[@]}"
lists 'a b' ferrokv scan --data-dir restored "${key[@]}"

# What a killed host acknowledged is there.
export FERROKV_DATA_DIR=killed
hold
ok ferrokv set a 1
kill -KILL "$host"
wait "$host" || host=
prints 1 ferrokv get a

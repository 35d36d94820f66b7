# What every script starts with. A script runs in bash, in an empty folder, with `ferrokv` on the PATH.

set -Eeuo pipefail
release=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
command=$release/plugins/command.wasm
handler=$release/plugins/handler.wasm
files=$release/shell/files

# The process that `start` began, if it still runs.
host=
trap '[ -z "$host" ] || kill -KILL "$host"' EXIT
trap 'fail "$BASH_COMMAND failed"' ERR

fail() {
    echo "$1" >&2
    local frame=0
    while caller $((frame++)) >&2; do :; done
    exit 1
}

# exits STATUS COMMAND...: runs it, with its output in the files `out` and `err`.
exits() {
    local wanted=$1 status=0
    shift
    "$@" > out 2> err || status=$?
    [ "$status" = "$wanted" ] || fail "$* exited with $status, not $wanted: $(cat out err)"
}

ok() { exits 0 "$@"; }

# refused COMMAND...: it exits with 2, and says why on standard error.
refused() {
    exits 2 "$@"
    [ -s err ] || fail "$* gave no reason"
}

# prints TEXT COMMAND...: it succeeds, and prints just that.
prints() {
    local wanted=$1
    shift
    ok "$@"
    [ "$(< out)" = "$wanted" ] || fail "$* printed '$(< out)', not '$wanted'"
}

# lists "WORDS" COMMAND...: it prints a table with those in its first column.
lists() {
    local wanted=$1 found=() word
    shift
    ok "$@"
    while read -r word _; do found+=("$word"); done < out
    [ "${found[*]}" = "$wanted" ] || fail "$* listed '${found[*]}', not '$wanted'"
}

# has FIELD...: one line of the last output has all these JSON fields, whatever else it has.
has() {
    local line field
    while IFS= read -r line; do
        for field; do
            [[ $line == *[{,]"$field"[,}]* ]] || continue 2
        done
        return
    done < out
    fail "no line has $*: $(< out)"
}

# mentions TEXT [FILE]: the last output has that somewhere.
mentions() {
    grep -qF -- "$1" "${2:-out}" || fail "'$1' is not in: $(< "${2:-out}")"
}

# The number in a JSON field of the last output.
number() {
    [[ $(< out) =~ \"$1\":([0-9]+) ]] || fail "there is no number $1 in: $(< out)"
    echo "${BASH_REMATCH[1]}"
}

# start COMMAND...: begins a host, and waits for its first line, which goes into `greeting`.
start() {
    rm -f host.in host.out
    mkfifo host.in host.out
    "$@" < host.in > host.out &
    host=$!
    exec 3> host.in 4< host.out
    read -r -t 120 -u 4 greeting
}

# hold FLAGS...: begins a host that keeps the store open.
hold() { start ferrokv run "$command" "$@" -- copy-input; }

# Ends the input of the host, which must then exit with 0.
finish() {
    exec 3>&-
    wait "$host"
    host=
}

# unpack NAME: gives the folder of that name, as the release wrote it.
unpack() { tar -xmzf "$release/stores/$1.tar.gz" --no-same-owner; }

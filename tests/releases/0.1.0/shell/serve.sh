# `serve`, on loopback.
. "$(dirname "$0")/checks.sh"

# serve FLAGS...: begins a server on a free port, which goes into `port`.
serve() {
    start ferrokv serve "$handler" --addr 127.0.0.1:0 "$@"
    [[ $greeting =~ ^listening\ on\ http://127\.0\.0\.1:([0-9]+)$ ]]
    port=${BASH_REMATCH[1]}
}

# answers STATUS PATH [BODY_SIZE]: asks the server, and leaves its whole answer in `out`.
answers() {
    exec 5<> "/dev/tcp/127.0.0.1/$port"
    printf '%s\r\n' "POST $2 HTTP/1.1" 'Host: localhost' 'Connection: close' \
        "Content-Length: ${3:-0}" '' >&5
    cat <&5 > out
    exec 5>&-
    mentions "HTTP/1.1 $1 "
}

stop() {
    kill "$1" "$host"
    finish
}

serve --grant default --max-body 1KiB --max-memory 16MiB --max-requests 2 --max-connections 4 \
    --allow-host 127.0.0.1
answers 200 /
mentions 'hit 1'
prints 1 ferrokv get hits
answers 413 / 2000
answers 200 '/allocate?4'
mentions 'allocated 4'
answers 500 '/allocate?32'
# The server is its own outside world.
answers 200 "/fetch?127.0.0.1:$port"
mentions 'fetched 200'
stop -TERM

serve --grant default --allow-host 127.0.0.1:1
answers 200 "/fetch?127.0.0.1:$port"
mentions denied
answers 200 /
mentions 'hit 3'
stop -INT

serve --timeout 200ms
answers 504 /spin
stop -TERM

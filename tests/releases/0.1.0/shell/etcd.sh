# The settings of a remote. The arguments are the URL of an etcd and the folder of its certificates.
. "$(dirname "$0")/checks.sh"

cp "$2"/{ca.pem,host.pem,host.key} .
echo 'correct horse' > password.txt

# remote FILE LINES...: writes a settings file.
remote() {
    cat > "$1" <<END
[remotes.fleet]
buckets = ["shared-*", "locks"]
etcd = ["$endpoint"]
ca-file = "ca.pem"
cert-file = "host.pem"
key-file = "host.key"
user = "edge"
connect-timeout = "15s"
timeout = "1m"
END
    printf '%s\n' "${@:2}" >> "$1"
}

endpoint=$1
remote first.toml 'password = "correct horse"'
remote second.toml 'password-file = "password.txt"' 'prefix = "ferrokv/"'
remote other-fleet.toml 'password = "correct horse"' 'prefix = "other/"'
remote wrong.toml 'password = "wrong horse"'

ok ferrokv --config first.toml --data-dir first set --bucket shared-config interval 30 --type integer
ok ferrokv --config first.toml --data-dir first set own first
ok ferrokv --config second.toml --data-dir second set own second
second=(--config second.toml --data-dir second)
prints 30 ferrokv "${second[@]}" get --bucket shared-config interval
prints second ferrokv "${second[@]}" get own
prints 1 ferrokv "${second[@]}" run "$command" --grant locks -- increment locks
lists 'default locks shared-config' ferrokv "${second[@]}" buckets
lists default ferrokv --data-dir second buckets
exits 1 ferrokv --config other-fleet.toml --data-dir first get --bucket shared-config interval
refused ferrokv --config wrong.toml --data-dir first get --bucket shared-config interval

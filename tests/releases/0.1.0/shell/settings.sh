# Every key of the settings file but those of etcd, with every choice that it has.
. "$(dirname "$0")/checks.sh"

# Paths count from the folder of the file.
mkdir site
printf '61%.0s' {1..32} > site/store.key
cat > site/all.toml <<'END'
data-dir = "data"
create = true
memory = "16 MiB"
sync = "always"
sector-size = 512
disk-limit = "64 MB"
archive-log = true
key-file = "store.key"
cipher = "aes-256-gcm"
operator-socket = true
background = true
cache-policy = "lirs"
memtable-size = "64 KiB"
log-segment-size = "100 kB"
table-size = "1 GiB"
block-size = "1KiB"
filter-bits = 12
level-ratio = 4
compaction-trigger = 2
large-value-size = 64

[buckets.readings]
quota = "1 GB"

[buckets."logs-*"]
quota = 10

[partitions.default]
compaction = "leveled"
compression = "lz4"

[partitions.series]
buckets = ["readings", "logs-*"]
compaction = "tiered"
compression = ["none", "lz4", "zstd"]
END
all=(--config site/all.toml)
large=$(printf '%0200d' 7)
ok ferrokv set "${all[@]}" --bucket readings large "$large"
ok ferrokv set "${all[@]}" --bucket logs-web a 12345
refused ferrokv set "${all[@]}" --bucket logs-mail b 12345
ok ferrokv compact "${all[@]}"
ok ferrokv stats --json "${all[@]}"
has '"disk_limit":64000000' '"name":"series"' '"value_files":1'
has '"buckets":"readings"' '"used":205' '"limit":1000000000'
has '"buckets":"logs-*"' '"used":6' '"limit":10'
[ -n "$(ls site/data/archive)" ]
refused ferrokv get --data-dir site/data --bucket readings large
prints "$large" ferrokv get --data-dir site/data --key-file site/store.key --bucket readings large

turn=0
for setting in 'sync = "never"' 'sync = "100ms"' 'cache-policy = "clock"' 'cache-policy = "lru2"' \
    'background = false' 'operator-socket = false' 'archive-log = false' \
    $'cipher = "xchacha20-poly1305"\nkey-file = "site/store.key"' \
    'memory = "8 MiB"' 'memory = "2 GiB"' 'sector-size = "64 KiB"' 'disk-limit = "1 MiB"' \
    'memtable-size = "4 KiB"' 'log-segment-size = "4 KiB"' 'log-segment-size = "1 GiB"' \
    'table-size = "4 KiB"' 'block-size = 512' 'block-size = "64 KiB"' \
    'filter-bits = 0' 'filter-bits = 32' 'level-ratio = 2' 'level-ratio = 100' \
    'compaction-trigger = 32' 'large-value-size = "32 MiB"'; do
    printf 'data-dir = "store-%d"\n%s\n' $((++turn)) "$setting" > one.toml
    ok ferrokv set --config one.toml key "$setting"
    prints "$setting" ferrokv get --config one.toml key
done

printf '\xff\xfe' > utf16.toml
printf '%s\0' d a t a - d i r = '"' w i d e '"' >> utf16.toml
ok ferrokv set --config utf16.toml key value
prints value ferrokv get --data-dir wide key

for setting in 'create = false' 'no-such-setting = 1' 'memory = "lots"' 'sector-size = 1000'; do
    echo "$setting" > one.toml
    refused ferrokv set --config one.toml key value
    [ ! -e ferrokv-data ]
done

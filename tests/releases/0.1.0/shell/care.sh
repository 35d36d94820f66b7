# Statistics, verify, compact, backup, restore, repair and encryption.
. "$(dirname "$0")/checks.sh"

export FERROKV_DATA_DIR=data
echo 'archive-log = true' > archive.toml
archiving=(--config archive.toml)

ok ferrokv set a 1 "${archiving[@]}"
ok ferrokv backup backup "${archiving[@]}"
ok ferrokv set b 2 "${archiving[@]}"
ok ferrokv compact "${archiving[@]}"
ok ferrokv stats --json "${archiving[@]}"
with_b=$(number version)
for field in disk_bytes disk_limit log_bytes reserve_bytes memtable_bytes partitions quotas commits \
    syncs stalls flushes compactions bytes_stored bytes_written lookups blocks_searched \
    filter_checks filter_hits cache_bytes cache_hits cache_misses cache_evictions background_error \
    read_amplification write_amplification space_amplification compression_ratio commits_per_sync \
    name levels value_files value_bytes live_value_bytes runs files bytes uncompressed_bytes entries
do
    mentions "\"$field\":"
done
ok ferrokv set c 3 "${archiving[@]}"
ok ferrokv stats "${archiving[@]}"
mentions default
ok ferrokv verify "${archiving[@]}"

ok ferrokv restore backup --data-dir alone
lists a ferrokv scan --data-dir alone
ok ferrokv restore backup --data-dir until-b --archive data/archive --until "$with_b"
lists 'a b' ferrokv scan --data-dir until-b
ok ferrokv restore backup --data-dir whole --archive data/archive
lists 'a b c' ferrokv scan --data-dir whole
refused ferrokv restore backup --data-dir whole
lists 'a b c' ferrokv scan --data-dir whole

ok ferrokv backup backup
ok ferrokv restore backup --data-dir again
lists 'a b c' ferrokv scan --data-dir again

ok ferrokv repair --to repaired
lists 'a b c' ferrokv scan --data-dir repaired

# Damage has a status of its own.
unpack damaged-manifest
exits 1 ferrokv verify --data-dir damaged-manifest
refused ferrokv get key/113 --bucket hot --data-dir damaged-manifest
ok ferrokv repair --data-dir damaged-manifest --to saved
ok ferrokv verify --data-dir saved
prints -112999 ferrokv get key/113 --bucket hot --data-dir saved

# A key file holds 32 bytes or 64 hex digits.
export FERROKV_DATA_DIR=vault
printf 'a%.0s' {1..32} > raw.key
printf '61%.0s' {1..32} > hex.key
printf '62%.0s' {1..32} > other.key
ok ferrokv set pin 'the secret text' --key-file raw.key
exits 1 grep -r 'the secret text' vault
prints 'the secret text' ferrokv get pin --key-file hex.key
refused ferrokv get pin
refused ferrokv get pin --key-file other.key

FERROKV_NEW_PASSWORD='correct horse' ok ferrokv rekey --key-file raw.key
refused ferrokv get pin --key-file raw.key
FERROKV_PASSWORD='correct horse' ok ferrokv rekey --new-key-file other.key
FERROKV_PASSWORD='wrong horse' prints 'the secret text' ferrokv get pin --key-file other.key

ok ferrokv backup vault-backup --key-file other.key
refused ferrokv restore vault-backup --data-dir stolen
ok ferrokv restore vault-backup --data-dir new-vault --key-file other.key
prints 'the secret text' ferrokv get pin --data-dir new-vault --key-file other.key

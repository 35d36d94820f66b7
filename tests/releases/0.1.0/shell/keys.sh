# The commands that read and write keys, and the flags of every command.
. "$(dirname "$0")/checks.sh"

# Only some commands create a store, and by default in `ferrokv-data`.
refused ferrokv get greeting
[ ! -e ferrokv-data ]
prints '' ferrokv set greeting hello
prints hello ferrokv get greeting --data-dir ferrokv-data --bucket default
printf 'hello\n' | cmp - out
exits 1 ferrokv get absent
[ ! -s out ]

# Every type.
ok ferrokv set -b types text 007 --type text
ok ferrokv set -b types -5 -7 --type integer
ok ferrokv set -b types float 75.9 -t float
ok ferrokv set -b types boolean true -t boolean
printf '\0\377' | ok ferrokv set -b types bytes - -t bytes
printf 'two\nlines\n' | ok ferrokv set --bucket types input -
refused ferrokv set -b types text seven --type integer
prints 007 ferrokv get -b types text
prints -7 ferrokv get -b types -5
prints 75.9 ferrokv get -b types float
prints true ferrokv get -b types boolean
ok ferrokv get -b types bytes
printf '\0\377' | cmp - out
ok ferrokv get -b types float --json
has '"bucket":"types"' '"key":"float"' '"type":"float"' '"value":75.9'
ok ferrokv scan -b types --json
has '"bucket":"types"' '"key":"text"' '"type":"text"' '"value":"007"'
has '"key":"-5"' '"type":"integer"' '"value":-7'
has '"key":"boolean"' '"type":"boolean"' '"value":true'
has '"key":"bytes"' '"type":"bytes"' '"value":"AP8="'
has '"key":"input"' '"value":"two\nlines\n"'
ok ferrokv delete -b types -5
exits 1 ferrokv get -b types -5

# Expiry.
before=$(date +%s)
ok ferrokv set token abc --ttl '1h 30m'
ok ferrokv get token --json
written=$(($(number expires_at_ms) / 1000 - 5400))
((before <= written && written <= $(date +%s)))
ok ferrokv set token abc --ttl 1ms
sleep 0.02
exits 1 ferrokv get token

# Ranges.
for key in c b/2 a b/1 b/3; do ok ferrokv set --bucket letters "$key" xy; done
lists 'a b/1 b/2 b/3 c' ferrokv scan --bucket letters
lists 'b/3 b/2' ferrokv scan -b letters --prefix b/ --reverse --limit 2
lists 'b/1 b/2' ferrokv scan -b letters --start b/1 --end b/3
lists 'c' ferrokv scan -b letters -r -n 1
read -r key type value < out
[ "$key $type $value" = 'c text xy' ]
ok ferrokv delete --bucket letters c
ok ferrokv delete --bucket letters c
ok ferrokv delete --bucket letters --prefix b/
refused ferrokv delete --bucket letters --prefix ''
lists a ferrokv scan -b letters

# Buckets.
lists 'default letters types' ferrokv buckets
ok ferrokv buckets --json
has '"bucket":"letters"' '"keys":1' '"bytes":3'
ok ferrokv drop-bucket types
ok ferrokv drop-bucket types
prints $'default\nletters' ferrokv buckets --names
ok ferrokv buckets --names --json
has '"bucket":"letters"'

# A flag beats a variable, which beats the settings file. Flags may stand before the command.
echo 'data-dir = "by-file"' > settings.toml
ok ferrokv --config settings.toml set by file
FERROKV_DATA_DIR=by-variable ok ferrokv set by variable --config settings.toml
FERROKV_DATA_DIR=by-variable ok ferrokv --data-dir by-flag set by flag --config settings.toml
for way in file variable flag; do prints "$way" ferrokv get by --data-dir "by-$way"; done

# Logs go to standard error.
for level in off error warn; do
    prints hello ferrokv get greeting --log-level "$level"
    [ ! -s err ]
done
prints hello ferrokv get greeting --log-level info
for flag in --log-level={debug,trace} --verbose -v; do
    prints hello ferrokv get greeting "$flag"
    [ -s err ]
done

# Help.
for flag in --version -V; do
    ok ferrokv "$flag"
    [[ $(< out) == 'ferrokv '[0-9]* ]]
done
for name in run serve set get delete scan buckets drop-bucket import export stats verify compact \
    backup restore repair rekey precompile completions; do
    ok ferrokv "$name" --help
    mentions "ferrokv $name"
done
for way in --help -h help; do
    ok ferrokv "$way"
    mentions drop-bucket
done
for shell in bash zsh fish elvish powershell; do
    ok ferrokv completions "$shell"
    mentions drop-bucket
done
refused ferrokv no-such-command
refused ferrokv get greeting --no-such-flag

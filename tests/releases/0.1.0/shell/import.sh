# Import and export.
. "$(dirname "$0")/checks.sh"

# The keys in files/export.*, which the release exported. Each format must give them back exactly.
holds_the_exported_keys() {
    ok ferrokv export --data-dir "$1"
    [ "$(wc -l < out)" = 12 ]
    has '"bucket":"default"' '"key":""' '"type":"text"' '"value":""'
    has '"bucket":"default"' '"key":"=A1"' '"value":"@SUM(1)"'
    has "\"key\":\"'=A1\"" "\"value\":\"'+1\""
    has '"key":"quotes"' '"value":" a,\"b\";\tc\né "'
    has '"bucket":"types"' '"key":"boolean"' '"type":"boolean"' '"value":false'
    has '"key":"bytes"' '"type":"bytes"' '"value":"AP8="'
    has '"key":"expiring"' '"value":"007"' '"expires_at_ms":7258118400000'
    has '"key":"float"' '"type":"float"' '"value":-75.9'
    has '"key":"float/infinite"' '"type":"float"' '"value":"-inf"'
    has '"key":"float/nan"' '"type":"float"' '"value":"NaN"'
    has '"key":"integer"' '"type":"integer"' '"value":-9223372036854775808'
    has '"key":"minus"' '"type":"text"' '"value":"-5"'
}

for format in jsonl csv tsv; do
    ok ferrokv import "$files/export.$format" --data-dir "old-$format"
    holds_the_exported_keys "old-$format"
    ferrokv export --format "$format" --data-dir "old-$format" > exported
    ok ferrokv import exported --format "$format" --data-dir "new-$format"
    holds_the_exported_keys "new-$format"
done

# A part of a store, through a pipe, into another bucket.
mkdir scratch
ferrokv export --data-dir old-jsonl --bucket types --prefix float/ -f json |
    TMPDIR=$PWD/scratch ok ferrokv import - --bucket floats -f json
lists 'float/infinite float/nan' ferrokv scan -b floats
ok ferrokv export -b floats -f csv
for column in bucket key type value expires_at_ms; do mentions "$column"; done

# imports BUCKET TEXT FLAGS...: imports a file that holds TEXT, with the escapes of printf.
imports() {
    printf "$2" > file
    ok ferrokv import file -b "$1" "${@:3}"
    ok ferrokv export -b "$1"
}

# JSON Lines. The type may be left out, the last duplicate counts, and expired keys are left out.
imports lines '{"key":"b","value":0}\n{"key":"a","value":1.5}\n{"key":"b","value":2}
{"key":"nan","type":"float","value":"NaN","nan_bits":"fff8000000000007"}
{"key":"old","value":true,"expires_at_ms":1}\n'
has '"key":"a"' '"type":"float"' '"value":1.5'
has '"key":"b"' '"type":"integer"' '"value":2'
has '"key":"nan"' '"nan_bits":"fff8000000000007"'
lists 'a b nan' ferrokv scan -b lines

# A bad line changes nothing.
printf '{"key":"a","value":1}\n{"key":\n' > file
refused ferrokv import file -b bad
lists '' ferrokv scan -b bad

# Tables.
imports named 'Date,Temp\r\n2010,5.5\r\n' --key-column date --value-column temp --type float
has '"key":"2010"' '"type":"float"' '"value":5.5'
imports numbered '7|x|a\n' --no-header --key-column 3 --value-column 1 -t integer
has '"key":"a"' '"type":"integer"' '"value":7'
for mark in comma ,; do
    imports "comma$mark" 'key;value\na;1,234\n' --type float --decimal "$mark"
    has '"value":1.234'
done
for mark in point .; do
    imports "point$mark" 'key;value\na;1,234\n' --type float --decimal "$mark"
    has '"value":1234.0'
done
imports boolean 'key,value\na,TRUE\n' --type boolean
has '"value":true'
imports bytes 'key,value\na,AP8=\n' --type bytes
has '"type":"bytes"' '"value":"AP8="'
imports text 'key,value\na,1\n' --type text
has '"type":"text"' '"value":"1"'

# Encodings.
imports marked '\xef\xbb\xbfkey,value\na,\xc3\xa9\n'
has '"value":"é"'
imports windows 'key,value\na,\xe9\n'
has '"value":"é"'
imports utf16 '\xff\xfek\0e\0y\0,\0v\0a\0l\0u\0e\0\n\0a\0,\0\xe9\0\n\0'
has '"value":"é"'
imports japanese 'key,value\na,\x90\xa2\n' --encoding shift_jis
has '"value":"世"'

# Cloudflare's bulk JSON.
bulk='[{"key":"a","value":"1","expiration":7258118400},{"key":"b","value":"AP8=","base64":true},
{"key":"c","value":"x","expiration_ttl":3600,"metadata":{}}]'
for flag in '' --format=cloudflare; do
    imports "cloudflare${flag:+-named}" "$bulk" $flag
    has '"key":"a"' '"value":"1"' '"expires_at_ms":7258118400000'
    has '"key":"b"' '"type":"bytes"' '"value":"AP8="'
    grep '"key":"c"' out | grep -q expires_at_ms
done

# Spin's SQLite store.
cp "$files/spin.db" .
for flag in '' --format=spin --format=sqlite; do
    ok ferrokv import spin.db --counter visits --counter 'hits/*' --data-dir "spin$flag" $flag
    ok ferrokv export --data-dir "spin$flag"
    has '"bucket":"default"' '"key":"visits"' '"type":"integer"' '"value":7'
    has '"bucket":"default"' '"key":"hits/a"' '"type":"integer"' '"value":258'
    has '"bucket":"users"' '"key":"ada"' '"type":"bytes"' '"value":"AP8="'
done

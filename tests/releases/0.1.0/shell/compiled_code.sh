# `precompile`, and the variables that say where compiled code is kept.
. "$(dirname "$0")/checks.sh"

# The files that are large enough to be code. One that is compiled again is a new file.
code_in() { find "$1" -type f -size +32k -printf '%i %p\n' | sort; }

ok ferrokv precompile "$command" "$handler" --to code --target "$(uname -m)-unknown-linux-gnu"
precompiled=$(code_in code)
[ -n "$precompiled" ]
FERROKV_CACHE_DIR=code prints 1 ferrokv run "$command" --grant default -- increment default
[ "$(code_in code)" = "$precompiled" ]

unset FERROKV_CACHE_DIR
mkdir home
HOME=$PWD/home prints 1 ferrokv get count
compiled=$(code_in home/.cache/ferrokv)
[ -n "$compiled" ]

mkdir other-home
HOME=$PWD/other-home XDG_CACHE_HOME=$PWD/home/.cache prints 1 ferrokv get count
[ -z "$(code_in other-home)" ]
[ "$(code_in home/.cache/ferrokv)" = "$compiled" ]

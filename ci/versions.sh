#!/usr/bin/env bash
# Test one end of what is supported: versions.sh PYTHON RESOLUTION TURN. All tests run elsewhere, so
# this runs one share of the quick ones.
set -euo pipefail
uv=$PWD/.venv/bin/uv python=$1 env=$(mktemp -d)
trap 'rm -rf "$env"' EXIT

if found=$(pyenv prefix "$1" 2>/dev/null); then python=$found/bin/python; fi
"$uv" venv -q --python "$python" "$env"
"$uv" pip install -q --python "$env" --resolution "$2" -e '.[all]'
"$uv" pip install -q --python "$env" --group test
NUMBA_CACHE_DIR=$env/compiled "$env/bin/pytest" -q -m "not slow" -p no:cacheprovider \
    --one-in "${ONE_IN:-20}" --turn "$3"

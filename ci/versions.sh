#!/usr/bin/env bash
# Test both ends of what is supported, side by side: the oldest Python with the lowest declared
# dependencies, and the newest Python with the latest. All tests have run before, so these run
# every quick test on a tenth of its cases.
set -euo pipefail
uv=$PWD/.venv/bin/uv
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

test_with() {
    local version=$1 resolution=$2 env=$work/$1 python=$1
    if found=$(pyenv prefix "$version" 2>/dev/null); then python=$found/bin/python; fi
    "$uv" venv -q --python "$python" "$env"
    "$uv" pip install -q --python "$env" --resolution "$resolution" -e '.[all]'
    "$uv" pip install -q --python "$env" --group test
    NUMBA_CACHE_DIR=$env/compiled "$env/bin/pytest" -q -m "not slow" --every 10 -p no:cacheprovider
}

test_with 3.11 lowest-direct >"$work/oldest.log" 2>&1 &
oldest=$!
test_with 3.13 highest >"$work/newest.log" 2>&1 &
newest=$!
status=0
wait $oldest || status=1
wait $newest || status=1
tail -n 60 "$work"/*.log
exit $status

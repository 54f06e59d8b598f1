#!/usr/bin/env bash
# Install without extras, from the wheel and from a git URL, and run the main job elsewhere.
set -euo pipefail
root=$PWD uv=$PWD/.venv/bin/uv
work=$(mktemp -d)
trap 'chmod -R u+w "$work"; rm -rf "$work"' EXIT
"$uv" build -q --python .venv/bin/python --out-dir "$work/dist"
cd "$work"

install() {
    "$uv" venv -q --python "$root/.venv/bin/python" "$1"
    "$uv" pip install -q --link-mode copy --python "$1" "$2"
}
install from-wheel dist/*.whl
install from-git "git+file://$root"

from-git/bin/python "$root/ci/installed.py" git.zarr &
from_git=$!

# File modes bind root only once it gives up the capability to override them.
bound=()
if [ "$(id -u)" = 0 ]; then bound=(setpriv --bounding-set -dac_override --inh-caps -dac_override); fi
chmod -R a-w from-wheel
XDG_CACHE_HOME=$work/cache "${bound[@]}" from-wheel/bin/python "$root/ci/installed.py" wheel.zarr --read-only
wait $from_git

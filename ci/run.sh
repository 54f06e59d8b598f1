#!/usr/bin/env bash
# All that a change must pass, on a machine with only Python and make.
set -euo pipefail
cd "$(dirname "$0")/.."
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 AWS_EC2_METADATA_DISABLED=true
unset PYTHONDONTWRITEBYTECODE

make .venv/test .venv/lint
make -j 2 --output-sync lint test-bounds  # Each keeps one core busy.
make test
make test-slow
make docs
bash ci/versions.sh
bash ci/install.sh

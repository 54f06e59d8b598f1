#!/usr/bin/env bash
# All that a change must pass, on a machine with only Python and make.
set -euo pipefail
cd "$(dirname "$0")/.."
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 AWS_EC2_METADATA_DISABLED=true
unset PYTHONDONTWRITEBYTECODE

make .venv/test .venv/lint .venv/docs
# Each of these keeps one core busy, as the last does too until its kernels are compiled.
make -j 2 --output-sync test-oldest test-newest lint test-install test-bounds test
make test-slow
make docs

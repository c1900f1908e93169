#!/usr/bin/env bash
# Check under an emulator that the NEON kernels give the plain loops' bits.
# On Debian it needs: apt-get install gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user
set -euo pipefail

cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
aarch64-linux-gnu-gcc -O3 -Wall -ffp-contract=off -fno-math-errno -fno-trapping-math -static \
    -I asbf/_kernels tests/kernels/compare_sets.c -lm -o "$work/compare"
qemu-aarch64 "$work/compare" | tee "$work/report"
grep -q '^neon ' "$work/report"

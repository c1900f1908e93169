#!/usr/bin/env bash
# Compile the kernels for Windows with clang-cl, and check under Wine that they give the plain loops'
# bits. MinGW supplies the C library, and links.
# On Debian it needs: apt-get install clang clang-tools gcc-mingw-w64-x86-64-win32 wine wine64
set -euo pipefail

cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'wineserver --wait; rm -rf "$work"' EXIT
export WINEPREFIX=$work/wine WINEDEBUG=-all
# MinGW's headers do not suit Microsoft's dialect, so declare the little that is used.
mkdir "$work/include"
echo 'int printf(const char *, ...);' >"$work/include/stdio.h"
echo '#include <stddef.h>
void *memcpy(void *, const void *, size_t), *memmove(void *, const void *, size_t);
void *memset(void *, int, size_t);' >"$work/include/string.h"
echo 'double sqrt(double), fabs(double);
#define INFINITY __builtin_inff()' >"$work/include/math.h"
clang --driver-mode=cl --target=x86_64-pc-windows-msvc /nologo /c /O2 /GS- /Zl /Gs10000000 \
    /clang:-ffp-contract=off /clang:-fno-math-errno /clang:-ffreestanding /I asbf/_kernels \
    -imsvc "$work/include" "/Fo$work/compare.obj" -- tests/kernels/compare_sets.c
echo 'int _fltused;' >"$work/marker.c"
x86_64-w64-mingw32-gcc -Xlinker --stack=8000000,8000000 "$work/compare.obj" "$work/marker.c" \
    -o "$work/compare.exe"
wine "$work/compare.exe" | tee "$work/report"
grep -q '^avx2 ' "$work/report"

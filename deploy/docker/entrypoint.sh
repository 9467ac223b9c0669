#!/bin/sh
# Runs rtpol with the kernels that were compiled when the image was built.
set -eu
here=$(dirname "$0")

# Numba keys its cache by processor model, so name a family that the builder and this machine share.
# An x86 processor without AVX2 compiles its own kernels at each start.
if [ -z "${NUMBA_CPU_NAME:-}" ]; then
    if [ "$(uname -m)" != x86_64 ]; then
        export NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES=
    elif grep -qw avx2 /proc/cpuinfo; then
        export NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES=
    fi
fi

# Numba ignores a cache that it cannot write to, and the image may be read-only.
if ! { mkdir -p "$NUMBA_CACHE_DIR" && cp -R "$here/../kernels/." "$NUMBA_CACHE_DIR"; }; then
    echo "rtpol: $NUMBA_CACHE_DIR is not writable, so kernels are compiled now; mount a tmpfs on /tmp" >&2
fi

exec "$here/rtpol" "$@"

#!/bin/sh
# Cross-compiles the kernels that fortran/meson.build makes for aarch64, and runs the steppers under QEMU.
set -eu
compiler=aarch64-linux-gnu-gfortran
if ! command -v $compiler >/dev/null || ! command -v qemu-aarch64 >/dev/null; then
    echo "Run this, then make again: sudo apt-get install gfortran-aarch64-linux-gnu qemu-user" >&2
    exit 1
fi
root=$(cd "$(dirname "$0")/.." && pwd)

# The kernel's name, then CLASSIC, its decimal digits, lanes and highest order, then further flags.
check() {
    mkdir -p "$root/build/aarch64/$1"
    cd "$root/build/aarch64/$1"
    $compiler -O3 -std=f2018 -frecursive -fopenmp-simd -ffree-line-length-none -static \
        -DKERNEL_NAME="\"$1\"" -DCLASSIC="$2" -DDECIMAL_DIGITS="$3" -DLANE_COUNT="$4" -DHIGHEST_ORDER="$5" ${6:-} \
        "$root/fortran/kernel.F90" "$root/tests/fortran/steppers.f90" -o steppers
    qemu-aarch64 ./steppers
}
check classic 1 15 1 12 -ffp-contract=off
check baseline 0 15 4 12
check quad 0 33 1 16

#!/bin/sh
# Installs gfortran where that needs no password, and otherwise prints the line to run.
set -eu
command -v gfortran >/dev/null && exit 0

if command -v apt-get >/dev/null; then
    as_root=""
    [ "$(id -u)" = 0 ] || as_root="sudo -n"
    if $as_root true 2>/dev/null; then
        echo "gfortran is missing. Installing it with apt-get."
        $as_root apt-get update -qq
        exec $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq gfortran
    fi
    line="sudo apt-get install gfortran"
elif command -v dnf >/dev/null; then
    line="sudo dnf install gcc-gfortran"
elif command -v pacman >/dev/null; then
    line="sudo pacman -S gcc-fortran"
elif command -v brew >/dev/null; then
    line="brew install gcc"
else
    line="conda install -c conda-forge gfortran"
fi
echo "gfortran is missing. Run this, then make again:" >&2
echo "    $line" >&2
exit 1

#!/bin/sh
# Unpacks Debian packages into WORK/root, and the kernel and a static busybox into WORK/boot.
# No install script runs, so this needs neither root nor a host of the same architecture.
#
# usage: fetch.sh WORK DEBIAN-ARCH SUITE PACKAGE,... [APT-SOURCE-LINE...]
set -eu
umask 022
work=$1 arch=$2 suite=$3 packages=$4
shift 4

mkdir -p "$work/root/usr/bin" "$work/root/usr/sbin" "$work/root/usr/lib" "$work/root/usr/lib64"
export LEAN_WORK="$work" LEAN_ARCH="$arch" LEAN_TEMPLATES="${0%/*}"

# shellcheck disable=SC2016 # The hooks expand these variables themselves.
exec mmdebstrap --mode=chrootless --variant=extract --format=directory \
  --skip=check/empty,check/chrootless --architectures="$arch" --include="$packages" \
  --aptopt='Acquire::Retries "3"' --aptopt='APT::Sandbox::User "root"' \
  --setup-hook='for name in bin sbin lib lib64; do ln -s "usr/$name" "$1/$name"; done' \
  --extract-hook='sh "$LEAN_TEMPLATES/fetch-kernel.sh"' \
  "$suite" "$work/root" "$@"

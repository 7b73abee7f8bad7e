#!/bin/sh
# Makes a Debian root folder with all that the testbed and its guest tests need, but for Node.
# Needs root. Only mmdebstrap's own mount namespace ever has mounts below the folder.
#
# usage: make-root.sh FOLDER SUITE [SUITE-OF-QEMU]
set -eu
root=$1 suite=$2 qemu_suite=${3:-$2}
mirror=$(sh "${0%/*}/mirror.sh")

packages='qemu-system-x86 qemu-system-arm qemu-utils ovmf qemu-efi-aarch64 openssh-client genisoimage
  mmdebstrap debian-archive-keyring fakeroot e2fsprogs cpio xz-utils lz4 zstd kmod ca-certificates
  git xorriso tshark etcd-client iproute2 procps python3 libatomic1 mount mtools fdisk qemu-user'

set -- "deb $mirror $suite main"
[ "$qemu_suite" = "$suite" ] || set -- "$@" "deb $mirror $qemu_suite main"
export QEMU_PIN="Package: src:qemu src:seabios
Pin: release n=$qemu_suite
Pin-Priority: 990"

rm -rf --one-file-system "$root.partial"
mkdir -p "$root.partial"
# shellcheck disable=SC2016 # The hook expands these variables itself.
unshare --mount mmdebstrap --mode=root --variant=apt --include="$packages" \
  --dpkgopt=force-unsafe-io --dpkgopt='path-exclude=/usr/share/doc/*' \
  --dpkgopt='path-exclude=/usr/share/man/*' --dpkgopt='path-exclude=/usr/share/locale/*' \
  --setup-hook='echo "$QEMU_PIN" >"$1/etc/apt/preferences.d/qemu"' \
  "$suite" "$root.partial" "$@"
mv -T "$root.partial" "$root"

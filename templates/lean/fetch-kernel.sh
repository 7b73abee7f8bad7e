#!/bin/sh
# An mmdebstrap hook. Takes the kernel by itself, since what it depends on (udev, initramfs-tools)
# has no use in the lean image.
set -eu
export APT_CONFIG="$MMDEBSTRAP_APT_CONFIG"
mkdir -p "$LEAN_WORK/boot"
cd "$LEAN_WORK/boot"

kernel=$(apt-cache depends "linux-image-cloud-$LEAN_ARCH" |
  sed -n 's/^ *Depends: \(linux-image-[0-9].*\)/\1/p' | head -n 1)
apt-get download "$kernel" busybox-static
for package in ./*.deb; do
  dpkg-deb -x "$package" .
done
apt-cache show --no-all-versions libc6 | sed -n 's/^Version: \([0-9.]*\).*/\1/p' >glibc-version

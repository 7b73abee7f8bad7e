#!/bin/sh
# Builds what a distribution's cloud image is, from Debian's packages: a GPT disk that boots through
# UEFI into systemd, netplan and cloud-init. Beside it goes an apt repository that holds etcd
# and hello. Needs root or user namespaces, as the packages' install scripts run.
#
# usage: build-image.sh OUT SUITE [APT-SOURCE-LINE...]
#   IMAGE_ARCH      amd64, or arm64 where its programs run (see with-aarch64.sh)
#   IMAGE_CONSOLE   the kernel's console, by default the serial port
#   IMAGE_PACKAGES  more packages, with commas between them
#   IMAGE_SETUP     shell commands to run in the image at the end
set -eu
export PATH="$PATH:/usr/sbin:/sbin"
out=$1 suite=$2
shift 2
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

arch=${IMAGE_ARCH:-amd64}
case $arch in
  amd64) efi=x64 serial=ttyS0 ;;
  arm64) efi=aa64 serial=ttyAMA0 ;;
esac

packages=linux-image-cloud-$arch,systemd-sysv,systemd-boot-efi,udev,dbus,cloud-init,netplan.io
packages=$packages,cloud-guest-utils,fdisk,e2fsprogs,openssh-server,sudo,iproute2,ca-certificates
packages=$packages,initramfs-tools,zstd${IMAGE_PACKAGES:+,$IMAGE_PACKAGES}

# shellcheck disable=SC2016 # The hooks expand these variables themselves.
mmdebstrap --variant=minbase --architectures="$arch" --skip=check/qemu --include="$packages" \
  --dpkgopt=force-unsafe-io \
  --essential-hook='mkdir -p "$1/etc/initramfs-tools/conf.d"' \
  --essential-hook='printf "MODULES=list\nRESUME=none\nCOMPRESSLEVEL=1\n" >"$1/etc/initramfs-tools/conf.d/small"' \
  --essential-hook='printf "virtio_pci\nvirtio_blk\n" >"$1/etc/initramfs-tools/modules"' \
  --customize-hook='mkdir -p "$1/repository/partial" && APT_CONFIG=$MMDEBSTRAP_APT_CONFIG apt-get install \
    -y --download-only -o Dir::Cache::archives="$1/repository" etcd-server etcd-client hello' \
  --customize-hook='chroot "$1" systemctl enable systemd-networkd' \
  --customize-hook='echo "/dev/vda2 / ext4 defaults 0 0" >"$1/etc/fstab"' \
  --customize-hook='rm -f "$1"/etc/ssh/ssh_host_* "$1/etc/resolv.conf" "$1/etc/hostname"' \
  --customize-hook='echo "127.0.0.1 localhost" >"$1/etc/hosts"' \
  --customize-hook='printf %s "${IMAGE_SETUP-}" | chroot "$1" sh -e' \
  "$suite" "$work/root.tar" "$@"

root=$work/root
mkdir -p "$root" "$out"
# shellcheck disable=SC2016 # For the inner shell.
fakeroot sh -ec 'tar -C "$1/root" --numeric-owner -xpf "$1/root.tar"
  rm -rf "$2/repository" && mv "$1/root/repository" "$2/"
  mkfs.ext4 -q -E offset=$((65 << 20)) -d "$1/root" "$1/disk" 1900M' - "$work" "$out"
truncate -s 2G "$work/disk"
printf 'label: gpt\n1MiB,64MiB,U\n65MiB,,L\n' | sfdisk -q --wipe never --wipe-partitions never "$work/disk"

esp=$work/disk@@1M
mformat -i "$esp" -F -T 131072 ::
mmd -i "$esp" ::EFI ::EFI/BOOT ::loader ::loader/entries
mcopy -i "$esp" "$root/usr/lib/systemd/boot/efi/systemd-boot$efi.efi" "::EFI/BOOT/BOOT$efi.EFI"
mcopy -i "$esp" "$root"/boot/vmlinuz-* ::vmlinuz
mcopy -i "$esp" "$root"/boot/initrd.img-* ::initrd
printf 'linux /vmlinuz\ninitrd /initrd\noptions root=/dev/vda2 ro console=%s quiet mitigations=off norandmaps\n' \
  "${IMAGE_CONSOLE:-$serial}" | mcopy -i "$esp" - ::loader/entries/debian.conf

cd "$out/repository"
for package in *.deb; do
  dpkg-deb -f "$package"
  printf 'Filename: ./%s\nSize: %s\nSHA256: %s\n\n' "$package" "$(stat -c %s "$package")" \
    "$(sha256sum <"$package" | cut -d' ' -f1)"
done >Packages
qemu-img convert -O qcow2 "$work/disk" "$out/debian.img.partial"
mv "$out/debian.img.partial" "$out/debian.img"

#!/bin/sh
# Turns what fetch.sh unpacked into a kernel, an initramfs and a root disk in OUT.
# Runs under fakeroot, so that the files belong to root whoever builds them.
#
# usage: assemble.sh WORK OUT
set -eu
umask 022
export PATH="$PATH:/usr/sbin:/sbin"
work=$1 out=$2 templates=${0%/*}
root=$work/root boot=$work/boot initramfs=$work/initramfs

# What the guest needs before it has a root disk, and for its networks, seed and agent.
MODULES='virtio_pci virtio_blk virtio_net virtio_console virtio-rng crc32c_generic ext4 isofs nls_utf8'
# Linked to busybox, unless a package brought the real one.
APPLETS='init reboot poweroff halt ip ping ps top free kill killall pidof hostname nc wget vi less
  netstat nslookup which clear sysctl lsmod insmod rmmod xz'

first() { printf '%s\n' "$1"; }
busybox=$(find "$boot" -type f -path '*bin/busybox')
modules=$(find "$boot" -type d -path '*/lib/modules')

# QEMU enters an x86 vmlinux directly (PVH), which spares an emulated CPU the unpacking.
unpack_kernel() {
  cp "$(first "$boot"/boot/vmlinuz-*)" "$out/vmlinuz"
  cp "$out/vmlinuz" "$out/vmlinux"
  # The x86 boot protocol: "HdrS" at 0x202, setup sectors at 0x1f1, payload at 0x248.
  [ "$(field 514 4)" -eq 1400005704 ] || return 0
  start=$((($(field 497 1) + 1) * 512 + $(field 584 4)))
  tail -c "+$((start + 1))" "$out/vmlinuz" | head -c "$(($(field 588 4) - 4))" >"$work/payload"
  for unpacker in xz lz4 zstd gzip; do
    if "$unpacker" -dc <"$work/payload" >"$work/vmlinux" 2>/dev/null; then
      mv "$work/vmlinux" "$out/vmlinux"
      return
    fi
  done
}

field() { od -An -tu"$2" -j"$1" -N"$2" "$out/vmlinuz" | tr -d ' '; }

# Hides a module's type information and its signature, by changing one letter of the name of each.
# Checking them takes longer than all the rest of loading it: the first makes the kernel parse its own
# types too. The kernel then counts as tainted.
lighten() {
  LC_ALL=C sed 's/\x00\.BTF\x00/\x00.btf\x00/; s/~Module signature appended~/~module signature appended~/'
}

# Adds a module after those that it depends on. One that has no file is built into the kernel.
add_module() (
  name=$(printf %s "$1" | tr - _)
  file=$(find "$modules" -name "$(printf %s "$name" | sed 's/_/[-_]/g').ko*" | head -n 1)
  copy=$initramfs/modules/$name.ko
  if [ -z "$file" ] || [ -e "$copy" ]; then return; fi
  xz -dcf "$file" | lighten >"$copy"
  for needed in $(tr '\0' '\n' <"$copy" | sed -n 's/^depends=//p' | tr , ' '); do
    add_module "$needed"
  done
  echo "$name" >>"$initramfs/modules/order"
)

make_initramfs() {
  mkdir -p "$initramfs/modules" "$initramfs/dev" "$initramfs/proc" "$initramfs/root"
  cp "$busybox" "$initramfs/busybox"
  install -m 755 "$templates/initramfs-init" "$initramfs/init"
  for module in $MODULES; do add_module "$module"; done
  (cd "$initramfs" && find . | cpio --quiet -o -H newc -R 0:0) >"$out/initrd"
}

# Stands in for the install scripts that never ran.
finish_root() {
  cd "$root"
  rm -rf usr/share/doc usr/share/man usr/share/info usr/share/locale var/cache/apt var/lib/apt etc/apt
  mkdir -p dev proc sys run tmp mnt opt root home/allocdb var/log var/tmp usr/local/bin usr/local/lib
  rm -rf var/run && ln -s /run var/run
  cp -R --no-preserve=mode --remove-destination "$templates/root/." .
  cp -R "$modules" usr/lib/
  depmod -b . "$(ls "$modules")"
  cp "$busybox" usr/bin/busybox
  [ -e usr/sbin/modprobe ] || ln -s ../bin/busybox usr/sbin/modprobe
  for applet in $APPLETS; do
    [ -e "usr/bin/$applet" ] || [ -e "usr/sbin/$applet" ] || ln -s busybox "usr/bin/$applet"
  done
  ln -sf mawk usr/bin/awk
  ln -sf /proc/self/mounts etc/mtab
  chown -hR 0:0 .
  chown 1000:1000 home/allocdb
  chmod 755 . usr/lib/testbed-lean/*
  chmod 4755 usr/bin/sudo
  chmod 440 etc/sudoers
  chmod 600 etc/shadow
  chmod 1777 tmp var/tmp
  for library in usr/lib/python3.*; do compile_python "$library"; done
}

# Compiling Python's library takes an emulated CPU seconds, again after every reset. From 3.13 on that
# holds up even a traceback. So the host does it if it has the same version, as a Debian host does.
# Otherwise any user of the guest may keep the result.
compile_python() {
  find "$1" -name '*.py' -printf '%h/__pycache__\n' | sort -u | xargs mkdir -m 1777
  python=/usr/bin/${1##*/}
  [ ! -x "$python" ] || "$python" -I -m compileall -qq "$1" || :
}

unpack_kernel
make_initramfs
(finish_root)
cp "$boot/glibc-version" "$out/"
find "$root/usr/lib" "$root/usr/lib64" -name '*.so*' -printf '%f\n' | sort -u >"$out/libraries"
# The file is sparse: its size is only the room that a guest may grow into.
mkfs.ext4 -q -L root -N 131072 -J size=32 -E lazy_itable_init=1,lazy_journal_init=1,root_owner=0:0 \
  -d "$root" "$out/image" 16G
# A workspace has hard links to these, and all of its files are private.
chmod go-rwx "$out"/*

#!/bin/sh
# Runs a command in which aarch64 programs are emulated, even inside a chroot. The rest of the host
# is left alone: from Linux 6.7 on, a user namespace has a binfmt_misc of its own.
# Needs root, and a static qemu-aarch64.
#
# usage: with-aarch64.sh COMMAND...
set -eu

if [ "$1" = --inside ]; then
  shift
  emulator=$(command -v qemu-aarch64-static || command -v qemu-aarch64)
  mount -t binfmt_misc none /proc/sys/fs/binfmt_misc
  # Bytes 18 and 19 of an ELF header name the processor.
  printf '%s\n' ":aarch64:M:18:\\xb7\\x00::$emulator:F" >/proc/sys/fs/binfmt_misc/register
  # The default model has pointer authentication, which is slow to emulate.
  QEMU_CPU=cortex-a72 exec "$@"
fi

# Only a process outside the namespace may map more than one user into it.
(
  while [ "$(readlink /proc/$$/ns/user)" = "$(readlink /proc/self/ns/user)" ]; do sleep 0.1; done
  echo '0 0 65536' >/proc/$$/uid_map
  echo '0 0 65536' >/proc/$$/gid_map
) &
# shellcheck disable=SC2016 # For the inner shell.
exec unshare --user --mount sh -c 'until grep -q . /proc/self/gid_map; do sleep 0.1; done
  exec sh "$@"' - "$0" --inside "$@"

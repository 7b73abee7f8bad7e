#!/bin/sh
# Runs a command in a folder that make-root.sh made, with this host's Node, network, home, temporary
# folders and working folder. Needs root. The mounts are private, and end with the command.
#
# usage: enter.sh FOLDER COMMAND...
set -eu
if [ "$1" != --unshared ]; then exec unshare --mount --propagation private sh "$0" --unshared "$@"; fi
root=$2
shift 2
here=$PWD node=$(readlink -f "$(command -v node)")

share() {
  if [ -d "$1" ]; then mkdir -p "$root$2"; else [ -e "$root$2" ] || touch "$root$2"; fi
  mount --rbind "$1" "$root$2"
}

mount --bind "$root" "$root"
for path in /dev /proc /sys /tmp /var/tmp /etc/hosts /etc/resolv.conf "$HOME" "$here" \
  "${TMPDIR-}" "${XDG_CACHE_HOME-}" "${ALLOCDB_TESTBED_CACHE-}"; do
  if [ -e "$path" ]; then share "$path" "$path"; fi
done
share "$node" /usr/local/bin/node

# Unlike chroot, this leaves a process free to make user namespaces.
cd "$root"
pivot_root . mnt
cd "$here"
export PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin
exec "$@"

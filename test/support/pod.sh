#!/bin/sh
# Runs a command as a pod's container would: as process 1, with no network and no capability, on a
# root that it cannot write to. Needs root. The mounts are private, and ROOT is left as it is.
#
# usage: pod.sh ROOT SCRATCH UID:GID WORKDIR [SOURCE TARGET ro|rw]... -- [NAME=VALUE]... COMMAND...
set -eu
if [ "$1" != --unshared ]; then
  exec unshare --mount --net --ipc --uts --pid --kill-child sh "$0" --unshared "$@"
fi
image=$2 scratch=$3 user=$4 folder=$5
shift 5

mount -t tmpfs none "$scratch"
root=$scratch/root
mkdir "$root" "$scratch/upper" "$scratch/work"
mount -t overlay -o "lowerdir=$image,upperdir=$scratch/upper,workdir=$scratch/work" none "$root"

share() {
  if [ -d "$1" ]; then mkdir -p "$root$2"; else mkdir -p "$root${2%/*}" && touch "$root$2"; fi
  mount --bind -o "$3" "$1" "$root$2"
}

mount -t proc none "$root/proc"
mount -t sysfs -o ro none "$root/sys"
mount -t tmpfs -o mode=755 none "$root/dev"
for device in null zero full random urandom; do share "/dev/$device" "/dev/$device" rw; done
ln -s /proc/self/fd "$root/dev/fd"
while [ "$1" != -- ]; do
  share "$1" "$2" "$3"
  shift 3
done
shift
mount -o remount,bind,ro "$root"
ip link set lo up

exec chroot "$root" setpriv --reuid="${user%:*}" --regid="${user#*:}" --clear-groups \
  --no-new-privs --bounding-set=-all --inh-caps=-all --pdeathsig=keep \
  env --ignore-environment --chdir="$folder" PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin "$@"

# shellcheck shell=sh disable=SC2154 # Helpers of the other files set variables.
# `deploy` brings its files on the seed disk. SSH would have two emulated CPUs decrypt every byte.

STAGED=$STATE/staged
# Of the seed that boot.sh has installed last.
STAMP=/usr/local/lib/testbed/stamp

# Copies the seed that the host has just put behind that disk to the system disk. This is the slow
# part, and changes nothing that the service uses, so all guests do it at once.
# usage: seed-stage STAMP
verb_seed_stage() {
  seed_lock
  seed_mount
  trap 'umount "$RUN/seed"' EXIT
  payload=$RUN/seed/payload
  read -r stamp <"$payload/stamp"
  [ "$stamp" = "$1" ] || die 'the seed disk does not hold the new files'
  # An earlier seed-skip no longer holds: a boot now installs this seed.
  rm -rf "$STAGED" "$STAMP"
  install -d -m 700 "$STAGED" "$STAGED/files"
  cp -R "$payload/boot.sh" "$payload/manifest" "$payload/lib" "$STAGED/"
  while read -r file mode owner _; do
    # The tar of a folder, which boot.sh unpacks.
    [ "$mode" != 40755 ] || mode=600
    install -m "$mode" -o "$owner" -g "$owner" "$payload/files/$file" "$STAGED/files/$file"
  done <"$payload/manifest"
  sync -f "$STAGED"
}

# Moves those files into place.
verb_seed_install() {
  seed_lock
  sh "$STAGED/boot.sh" move
  rm -rf "$STAGED"
}

# Keeps the files that this guest has, at every boot from the seed with this stamp.
# usage: seed-skip STAMP
verb_seed_skip() {
  seed_lock
  echo "$1" >"$STAMP"
  sync -f "$STAMP"
}

# The request of a `deploy` that was interrupted may still run.
seed_lock() {
  exec 8>"$RUN/seed.lock"
  flock 8
}

seed_mount() {
  umount "$RUN/seed" 2>/dev/null || :
  seed_find || die 'this guest has no seed disk'
  # Only a driver that starts anew reads the new size, and forgets the old blocks.
  device=$(realpath "/sys/block/$found/device")
  echo "${device##*/}" >/sys/bus/virtio/drivers/virtio_blk/unbind
  echo "${device##*/}" >/sys/bus/virtio/drivers/virtio_blk/bind
  retry 300 seed_find || die 'the seed disk did not come back'
  mkdir -p "$RUN/seed"
  mount -t iso9660 -o ro "/dev/$found" "$RUN/seed"
}

seed_find() { find_by serial seed /sys/block/vd* && [ -b "/dev/$found" ]; }

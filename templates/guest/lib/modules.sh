# shellcheck shell=sh
# The profile's kernel modules, and what FUSE needs besides.

modules_load() {
  for module in $MODULES; do
    [ -d "/sys/module/$module" ] || modprobe "$module" ||
      die "the kernel $(uname -r) has no module $module: correct the profile's modules, or use another image"
    if [ "$module" = fuse ]; then fuse_set_up; fi
  done
}

# As udev and the package's install script would, neither of which runs on the lean image.
fuse_set_up() {
  chmod 666 /dev/fuse
  [ -u /bin/fusermount3 ] || chmod 4755 /bin/fusermount3
  if grep -qs '^user_allow_other' /etc/fuse.conf; then return; fi
  # An append that loses power would leave zeros in it.
  { cat /etc/fuse.conf 2>/dev/null || :; printf '\nuser_allow_other\n'; } >/etc/fuse.conf.new
  sync /etc/fuse.conf.new
  mv /etc/fuse.conf.new /etc/fuse.conf
}

# A mount outlives its killed daemon, and then fails everything that touches it. It stays until the
# next start, so that nobody writes to the bare folder under it meanwhile.
fuse_remove_dead_mounts() {
  fuse_find_dead_mounts
  for point in $dead; do /bin/umount -c -l "$(printf %b "$point")" || :; done
}

# Sets $dead, innermost first. It leaves out those of a named process that a fault keeps down.
fuse_find_dead_mounts() {
  dead=
  [ -d /sys/fs/fuse ] || return 0
  while read -r _ point type options _; do
    case $type in fuse | fuse.* | fuseblk) ;; *) continue ;; esac
    if grep -qsxF -e "$point" "$RUN"/crashed-*; then continue; fi
    if fuse_is_dead "$(printf %b "$point")" "$options"; then dead="$point $dead"; fi
  done </proc/self/mounts
}

# Only the owner of a mount gets a true answer, and a daemon that is merely paused gives none.
# usage: fuse_is_dead FOLDER MOUNT-OPTIONS
fuse_is_dead() {
  owner=${2#*user_id=} group=${2#*group_id=}
  answer=$(LC_ALL=C /usr/bin/timeout -s KILL 2 /usr/bin/setpriv --reuid="${owner%%,*}" \
    --regid="${group%%,*}" --clear-groups /usr/bin/stat -f "$1" 2>&1 </dev/null) || :
  case $answer in *'not connected'* | *'connection abort'*) ;; *) return 1 ;; esac
}

# shellcheck shell=sh
# The profile's `init` command. Its marks are on the data disk, beside the folder that it fills.

# While this is there, the data folder holds nothing but the work of an unfinished `init`.
INIT_PENDING=$DISK/init-pending
INIT_DONE=$DISK/init-done

init_once() {
  if ! has_command init; then
    init_give_up
    return
  fi
  [ ! -e "$INIT_DONE" ] || return 0
  if [ ! -e "$INIT_PENDING" ] && [ -n "$(ls -A "$DATA")" ]; then
    echo '--- testbed: init is skipped, as the data folder is older than it; reset runs it ---' >>"$LOG"
    true >"$INIT_DONE" || :
    return
  fi
  : >"$INIT_PENDING"
  sync -f "$DISK"
  /usr/bin/find "$DATA/" -mindepth 1 -delete
  run_command init 300 >>"$LOG" 2>&1 || start_failed init
  # In this order, a power cut leaves either all of its work or the mark that it is pending.
  sync
  mv "$INIT_PENDING" "$INIT_DONE"
  sync -f "$DISK"
}

# The data folder is about to hold real data, which no later `init` may remove.
init_give_up() {
  [ -e "$INIT_PENDING" ] || return 0
  rm "$INIT_PENDING"
  sync -f "$DISK"
}

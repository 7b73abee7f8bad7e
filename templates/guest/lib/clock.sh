# shellcheck shell=sh
# The wall clock. Nothing else in a guest sets it: no time daemon runs.

# usage: clock-set EPOCH-SECONDS OFFSET-SECONDS
# The offset is already part of the time. It is kept so that a boot can apply it again.
verb_clock_set() {
  # For caller.sh, which learns of a restore by this.
  echo "$1" >"$RUN/clock-set"
  date -s "@$1" >/dev/null 2>&1 || clock_set_in_python "$1"
  if [ "$2" != 0 ] || [ -e "$STATE/clock-offset" ]; then
    echo "$2" >"$STATE/clock-offset"
    sync "$STATE/clock-offset"
  fi
}

clock_restore_offset() {
  [ -s "$STATE/clock-offset" ] || return 0
  # After a power cut in the middle of writing it, the host sets the clock anyway.
  read -r offset <"$STATE/clock-offset" || return 0
  /bin/date -s "$offset seconds" >/dev/null 2>&1 || clock_set_in_python "time.time() + $offset"
}

# For the `date` of uutils, which takes neither a fraction of a second nor a negative offset.
clock_set_in_python() {
  python3 -I -S -c "import time; time.clock_settime(time.CLOCK_REALTIME, $1)"
}

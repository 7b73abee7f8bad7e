# shellcheck shell=sh
# The wall clock. Nothing else in a guest sets it: no time daemon runs.

# usage: clock-set EPOCH-SECONDS OFFSET-SECONDS
# The offset is already part of the time. It is kept so that a boot can apply it again.
verb_clock_set() {
  date -s "@$1" >/dev/null
  if [ "$2" != 0 ] || [ -e "$STATE/clock-offset" ]; then
    echo "$2" >"$STATE/clock-offset"
    sync "$STATE/clock-offset"
  fi
}

clock_restore_offset() {
  [ -s "$STATE/clock-offset" ] || return 0
  read -r offset <"$STATE/clock-offset"
  /bin/date -s "$offset seconds" >/dev/null
}

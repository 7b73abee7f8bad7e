# shellcheck shell=sh
# What makes a reset quick: a way of setting the clock that starts no process.

# Before a healthy cluster is saved: starts the program of templates/clock-setter, which is given in
# the form of printf's %b, and puts the first boot on the disks.
# usage: reset-prepare PROGRAM
verb_reset_prepare() {
  if ! clock_setter_runs; then
    rm -f "$RUN/clock-in" "$RUN/clock-out"
    mkfifo -m 600 "$RUN/clock-in" "$RUN/clock-out"
    printf %b "$1" >"$LIB/clock-setter"
    chmod 700 "$LIB/clock-setter"
    "$LIB/clock-setter" <>"$RUN/clock-in" 1<>"$RUN/clock-out" 2>/dev/null &
    echo $! >"$RUN/clock-setter"
  fi
  sync
}

# shellcheck disable=SC3013 # Both dash and busybox have -ef.
clock_setter_runs() {
  { read -r setter <"$RUN/clock-setter"; } 2>/dev/null &&
    [ "/proc/$setter/exe" -ef "$LIB/clock-setter" ]
}

# `clock-set` through that program, with built-ins alone. Fails where the verb has more to do.
clock_set_quickly() {
  case "$1 $2" in [1-9]*.[0-9][0-9][0-9]' 0') ;; *) return 1 ;; esac
  [ ! -e "$STATE/clock-offset" ] && clock_setter_runs || return 1
  echo "$1" >"$RUN/clock-set"
  timespec=
  for number in "${1%.*}" "$(((1${1#*.} - 1000) * 1000000))"; do
    for _ in 1 2 3 4 5 6 7 8; do
      timespec=$timespec\\0$((number >> 6 & 3))$((number >> 3 & 7))$((number & 7))
      number=$((number >> 8))
    done
  done
  # With the answer's end open first, a program that dies meanwhile is an end of file, not a hang.
  { printf %b "$timespec" 1<>"$RUN/clock-in" && read -r outcome; } <"$RUN/clock-out" && [ "$outcome" = y ]
}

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

# Linux measures the TSC against the PIT for 10 ms, and keeps the result even where the HPET
# contradicts it. If a busy host takes the processor away just then, the guest's clocks and timers run
# up to many times too fast until its next boot. The HPET is slower to read, and needs no measuring.
clock_check_rate() {
  in_use=/sys/devices/system/clocksource/clocksource0/current_clocksource
  read -r clocksource <"$in_use" || return 0
  case $clocksource in tsc | tsc-early) ;; *) return 0 ;; esac
  # A second, longer measurement ends `tsc-early`, and is logged only if it agrees to within 1%.
  case $clocksource,$(dmesg) in
    *'Refined TSC clocksource'*) return 0 ;;
    *'Using PIT calibration'*) ;;
    tsc-early,*) return 0 ;;
    *) if grep -qw tsc_known_freq /proc/cpuinfo; then return 0; fi ;;
  esac
  echo 'testbed: the TSC is miscalibrated, so this boot keeps time by the HPET'
  echo hpet >"$in_use"
  # The watchdog still goes by the TSC, and would report lock-ups that are none.
  echo 0 >/proc/sys/kernel/watchdog || :
  if read -r seconds </sys/class/rtc/rtc0/since_epoch; then date -s "@$seconds" >/dev/null; fi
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

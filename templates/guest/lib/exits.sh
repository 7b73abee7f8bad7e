# shellcheck shell=sh disable=SC2154 # Helpers of the other files set variables.
# Tells the host when the service ends by itself, and how. Each report is a line of the service's log,
# so it leaves the guest at once, and after the service's last words. src/testing/events/log-marks.ts
# reads these lines. A named process is reported by its own first process, in processes.sh.

# Holds the pid of the one watcher that may report. It is empty while an exit is intended.
WATCHER=$RUN/service-watcher
# reap-daemon.py writes this.
DAEMON_STATUS=$RUN/daemon-status

log_mark() { echo "--- testbed: $* ---" >>"$LOG" || :; }

# The kernel then kills another process when memory runs out. Children inherit this.
avoid_oom_kill() { echo -1000 >/proc/self/oom_score_adj; }

# Starts a watcher outside the service's cgroup, and returns once that has closed descriptor 3.
# usage: watcher_start VERB [ARGUMENT...]
watcher_start() {
  : "$(setsid /usr/local/bin/testbed-guest "$@" 3>&1 </dev/null >/dev/null 2>&1 8>&- 9>&- &)"
}

# For a service that no watcher has started: by the profile's `restart`, or by an earlier release.
watcher_adopt() { if [ -z "$PROCESSES" ]; then watcher_start service-watch; fi; }

expect_exit() { : >"$WATCHER"; }

is_the_watcher() { { read -r watcher <"$WATCHER" && [ "$watcher" = $$ ]; } 2>/dev/null; }

# Runs the profile's `start` command, and waits for it.
# usage: service-run WRAPPER...
verb_service_run() {
  echo $$ >"$WATCHER"
  sdk_export service
  (
    join_cgroup
    exec 3>&-
    exec_command start "$@" setsid >>"$LOG" 2>&1
  ) &
  avoid_oom_kill
  exec 3>&-
  status=0
  wait $! || status=$?
  if [ "$status" -eq 0 ] && service_runs; then
    # It has left a daemon, whose status only init learns.
    status=
    wait_for_daemon
  fi
  report_exit "$status"
}

verb_service_watch() {
  echo $$ >"$WATCHER"
  avoid_oom_kill
  exec 3>&-
  wait_for_daemon
  report_exit "$(flock -w 2 "$DAEMON_STATUS" cat "$DAEMON_STATUS")"
}

# usage: report_exit STATUS-IF-KNOWN
report_exit() { if is_the_watcher; then log_mark "the service exited${1:+ with status $1}"; fi; }

wait_for_daemon() {
  while is_the_watcher && service_runs; do
    /usr/bin/tail --pid="$pid" -s 0.1 -n 0 -f "$WATCHER" || sleep 1
  done
}

# usage: start_failed NAME-OF-COMMAND
start_failed() {
  log_mark "the $1 command failed"
  die "the profile's $1 command failed: see $LOG"
}

# Copies the kernel's word on each process that it kills for memory, which need not be the first one.
oom_forward() {
  if { read -r target <"$RUN/oom-forwarder" && [ "$target" = "$LOG" ]; } 2>/dev/null; then return; fi
  (
    exec 2>/dev/null </dev/null >>"$LOG" 3>&- 8>&- 9>&-
    avoid_oom_kill
    LC_ALL=C exec setsid /bin/grep -aoH --line-buffered '[Oo]ut of memory: Killed process [0-9]* ([^)]*)' /dev/kmsg
  ) &
  echo "$LOG" >"$RUN/oom-forwarder"
}

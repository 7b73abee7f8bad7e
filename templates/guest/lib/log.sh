# shellcheck shell=sh disable=SC2154 # Helpers of the other files set variables.
# The service's log. Whatever writes to the file $LOG, `tail` copies it to a virtio port that QEMU
# appends to a file of the host. So a power cut loses nothing, and the service never waits for it.

# Holds the pid of that `tail`, and the path that it reads.
FORWARDER=$RUN/log-forwarder
# There once the host has been sent this disk's log from its start.
FORWARDED=$STATE/log-forwarded

log_create() {
  # A folder that is there already, such as /var/log, keeps its owner.
  [ -d "${LOG%/*}/" ] || install -d -o allocdb -g allocdb "${LOG%/*}"
  [ -e "$LOG" ] || install -m 644 -o allocdb -g allocdb /dev/null "$LOG"
}

log_begin_boot() {
  line_break=
  if [ -s "$LOG" ]; then
    log_remove_nuls || :
    # The power may have gone in the middle of a line.
    line_break='\n'
  fi
  log_forward
  printf '%b--- testbed: boot at %s ---\n' "$line_break" "$(date -u +%FT%TZ)" >>"$LOG" || :
}

# A power cut can leave a file that has its new length, but zeros for its last bytes.
log_remove_nuls() {
  size=$(stat -c %s "$LOG")
  whole=$((size > 65536 ? size - 65536 : 0))
  tail -c "+$((whole + 1))" "$LOG" | tr -d '\000' >"$RUN/log-end"
  if [ "$(stat -c %s "$RUN/log-end")" -lt $((size - whole)) ]; then
    truncate -s "$whole" "$LOG" && cat "$RUN/log-end" >>"$LOG"
  fi
}

# Sets $forwarder and $forwarded_path.
log_forwarder_runs() {
  { read -r forwarder forwarded_path <"$FORWARDER" && [ -d "/proc/$forwarder" ]; } 2>/dev/null
}

# Starts the copying, unless it is under way. A deployed profile may name another file.
log_forward() {
  log_create
  oom_forward
  sdk_forward
  if log_forwarder_runs; then
    [ "$forwarded_path" != "$LOG" ] || return 0
    kill "$forwarder" 2>/dev/null || :
  fi
  sent=0
  if [ -e "$FORWARDED" ] && [ -s "$LOG" ]; then sent=$(stat -c %s "$LOG"); fi
  (
    exec </dev/null >/dev/null 2>&1 3>&- 8>&- 9>&-
    # A guest from an older snapshot has no such port.
    retry 50 log_open_port || exit
    true >"$FORWARDED" || :
    avoid_oom_kill
    exec setsid /usr/bin/tail -c "+$((sent + 1))" -F "$LOG"
  ) &
  echo "$! $LOG" >"$FORWARDER"
}

log_open_port() {
  find_by name testbed.log /sys/class/virtio-ports/* && command exec >"/dev/$found"
}

# The host reads the next two where it has no copy.
verb_log() { cat "$LOG"; }

# Ends with its standard input.
verb_follow_log() {
  tail -n +1 -F "$LOG" &
  cat >/dev/null
  kill $!
}

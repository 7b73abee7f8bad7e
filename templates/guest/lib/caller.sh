# shellcheck shell=sh
# Whether whoever ran the control script is still there. The end of its input says nothing, and an
# SSH server tells a command late, or never, that its client has gone. But a client's socket closes
# as it dies, and this guest's kernel learns of that before any packet that the host sends later.

# Sets $sockets to those that this process's ancestors hold. An orphan has no SSH server among them.
caller_find() {
  caller_read_clock_set
  first_clock_set=$clock_set
  process=$PPID folders=
  while [ "$process" -gt 1 ] && read -r fields 2>/dev/null <"/proc/$process/stat"; do
    folders="$folders /proc/$process/fd"
    # What follows the name is "STATE PARENT ...".
    fields=${fields##*) }
    fields=${fields#* }
    process=${fields%% *}
  done
  # shellcheck disable=SC2086 # A list of plain paths.
  sockets=$([ -z "$folders" ] || find $folders -lname 'socket:*' -printf %l 2>/dev/null) || :
}

# Whether one of them is an established (01) connection to port 22 (0016).
caller_is_connected() {
  # In a restored snapshot the connection only seems open. Every restore sets the clock before it returns.
  caller_read_clock_set
  [ "$clock_set" = "$first_clock_set" ] || return
  cat /proc/net/tcp /proc/net/tcp6 2>/dev/null | {
    while read -r _ address _ state _ _ _ _ _ inode _; do
      case ${address#*:}/$state/$sockets in 0016/01/*"[$inode]"*) exit 0 ;; esac
    done
    exit 1
  }
}

# Sets $clock_set to the time that the host last set this guest's clock to.
caller_read_clock_set() {
  clock_set=
  if [ -s "$RUN/clock-set" ]; then read -r clock_set <"$RUN/clock-set"; fi
}

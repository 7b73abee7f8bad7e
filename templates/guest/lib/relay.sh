# shellcheck shell=sh
# How the control guest runs a verb on a replica, and how the host learns of it.

# Takes the kept-open connection to a replica until this process ends, or else settles for a new one.
# When one command of a connection ends, Dropbear closes the channel of another that is just starting,
# and that one may run although its caller sees a failure.
claim_connection() {
  exec 7>"$RUN/ssh-$1.lock"
  if flock -n 7; then CONTROL_PATH=$RUN/ssh-replica-$1; else CONTROL_PATH=none; fi
  export CONTROL_PATH
}

# usage: on_replica REPLICA 'VERB [ARGUMENT]' [SSH-OPTION...]
on_replica() {
  host=replica-$1 remote=$2
  [ -n "${CONTROL_PATH:-}" ] || claim_connection "$1"
  shift 2
  ssh -F "$LIB/ssh_config" -S "$CONTROL_PATH" "$@" "$host" sudo /usr/local/bin/testbed-guest "$remote"
}

# Puts what was done on the host's timeline and in its list of faults, through the agent.
# usage: announce VERB REPLICA TIME
announce() { echo "- event $1 $2 $3" 1<>"$RUN/events"; }

# Sets $now, in milliseconds. Not every `date` takes %3N.
read_now() {
  now=$(date +%s%N)
  now=${now%??????}
}

# The replica's side of `relay`. It announces the verb too, as the connection may be lost meanwhile.
# The host knows the two announcements for one by their time.
# usage: dispatch_announced VERB TIME
dispatch_announced() {
  trap '' HUP PIPE
  set +e
  (
    set -e
    dispatch "$1"
  ) >"$RUN/$1.out"
  status=$?
  if [ "$status" -eq 0 ] && [ "$1" != reboot ]; then announce "$1" "$ID" "$2"; fi
  [ ! -s "$RUN/$1.out" ] || cat "$RUN/$1.out"
  exit "$status"
}

# A verb that has been sent takes effect whatever becomes of its caller, so it must be announced
# too. The control script detaches this, and the output waits in files until the end, since nobody
# may be left to read it. The exit status goes to descriptor 3.
# usage: relay VERB REPLICA
verb_relay() {
  # A verb and its opposite are announced in the order in which they ran.
  case $1 in isolate | heal) subject=network ;; *) subject=service ;; esac
  exec 8>"$RUN/relay-$2-$subject.lock"
  flock -w 10 8 || :
  kept=$RUN/relay-$$ status=0
  read_now
  on_replica "$2" "$1 --announce $now" -n >"$kept.out" 2>"$kept.err" 3>&- 8>&- || status=$?
  if [ "$status" -eq 0 ]; then
    announce "$1" "$2" "$now"
    if [ "$1" = reboot ]; then verb_forget "$2"; fi
  fi
  exec 8>&-
  [ ! -s "$kept.out" ] || cat "$kept.out" || :
  [ ! -s "$kept.err" ] || cat "$kept.err" >&2 || :
  rm -f "$kept.out" "$kept.err"
  echo "$status" >&3
}

# The same for the dialogue of an import, which archive.sh describes.
verb_relay_import() {
  status=0
  on_replica "$1" import-open || status=$?
  if [ "$status" -eq 0 ]; then read_now && announce import-replica "$1" "$now"; fi
  echo "exit $status"
}

# shellcheck shell=sh disable=SC2154 # Helpers of the other files set variables.
# What the profile lets an operator do: actions, changes of membership, and upgrades.

# Shell assignments for member_load. It is missing until the replica is first removed or added.
MEMBER_STATE=$STATE/member
BUILDS=/usr/local/lib/testbed-builds
# While this is there, the replica runs the second build.
ON_SECOND_BUILD=$STATE/upgraded

# Runs a command of the profile. Prints its status, and then the end of its output.
# usage: run_captured COMMAND TAG SECONDS
run_captured() {
  capture=$RUN/operation-$2
  # To a file, since a process that the command leaves behind would keep a pipe open.
  exec_command "$1" /usr/bin/timeout -s KILL "$3" >"$capture" 2>&1 &
  echo $! >"$capture.pid"
  if [ -e "$capture.cancelled" ]; then verb_action_cancel "$2"; fi
  status=0
  wait $! 2>/dev/null || status=$?
  echo "$status"
  if [ -s "$capture" ]; then tail -c 4000 "$capture"; fi
  rm -f "$capture" "$capture.pid"
}

# Prints NAME:SECONDS for each, and ` heals` after one that has such a command.
verb_action_list() {
  for action in $ACTIONS; do
    if has_command "undo-${action%:*}"; then echo "$action heals"; else echo "$action"; fi
  done
}

# usage: action-run NAME FAULT-ID SECONDS
verb_action_run() { run_captured "action-$1" "$2" "$3"; }

# A replica that is no member any more has no service to tell.
verb_undo_run() { if is_member; then run_captured "undo-$1" "undo-$2" "$3"; else echo 0; fi; }

# The mark is for a request to run it that has yet to arrive. `timeout` leads a process group.
verb_action_cancel() {
  : >"$RUN/operation-$1.cancelled"
  { read -r group <"$RUN/operation-$1.pid" && kill -KILL "-$group" "$group"; } 2>/dev/null || :
}

# shellcheck disable=SC2034 # For exec_command.
member_load() {
  member=yes TESTBED_MEMBERS=$MEMBERS TESTBED_MEMBER_ADDRESSES=$MEMBER_ADDRESSES TESTBED_ADDED=''
  if [ "$ID" -ne 0 ] && [ -n "$MEMBERS" ] && [ "$ID" -gt "${MEMBERS##* }" ]; then member=''; fi
  # shellcheck source=/dev/null
  if [ -e "$MEMBER_STATE" ]; then . "$MEMBER_STATE"; fi
}

is_member() { member_load && [ -n "$member" ]; }

member_store() {
  echo "$1" >"$MEMBER_STATE.new"
  sync -f "$STATE"
  mv "$MEMBER_STATE.new" "$MEMBER_STATE"
  sync -f "$STATE"
}

verb_member_rules() { echo "$MEMBERSHIP"; }

# usage: member-command VERB-ID SECONDS
verb_member_command() { if has_command "$1"; then run_captured "$1" "$1" "$2"; else echo 0; fi; }

verb_member_leave() {
  service_lock
  member_store "member=''"
  if service_runs; then service_kill; fi
  rm -f "$RUN/paused"
  processes_thaw
  log_mark 'the replica is no member any more'
}

verb_member_wipe() {
  service_lock
  if is_member || service_runs; then die "replica $ID is a member, so its data stays"; fi
  service_prepare
  /usr/bin/find "$DATA/" -mindepth 1 -delete
  rm -f "$INIT_DONE"
  sync -f "$DISK"
}

# The next start of the service joins the cluster.
# usage: member-join IDS ADDRESSES
verb_member_join() {
  service_lock
  member_store "member=yes TESTBED_ADDED=yes TESTBED_MEMBERS='$1' TESTBED_MEMBER_ADDRESSES='$2'"
  log_mark 'the replica has been added, with an empty data folder'
}

verb_build_list() { echo "$UPGRADES"; }

# usage: build-switch first|second start|stay-stopped
verb_build_switch() {
  service_lock
  verb_service_stop
  if [ "$1" = second ]; then : >"$ON_SECOND_BUILD"; else rm -f "$ON_SECOND_BUILD"; fi
  build_link
  sync -f "$STATE"
  log_mark "the replica has its $1 build"
  if [ "$2" = start ]; then
    processes_thaw
    service_start
  fi
}

# Makes each binary that of the replica's build. Every start does this, since a boot or a deploy may have
# installed the first build again. That may also be a package's, further down the PATH, with no file to keep.
build_link() {
  for binary in $UPGRADES; do
    kept=$BUILDS/first/${binary##*/}
    if [ -e "$ON_SECOND_BUILD" ] && [ ! -L "$binary" ]; then
      mkdir -p "$BUILDS/first"
      rm -f "$kept"
      if [ -e "$binary" ]; then ln "$binary" "$kept"; fi
      ln -sf "$BUILDS/second/${binary##*/}" "$binary.new"
      mv "$binary.new" "$binary"
    elif [ ! -e "$ON_SECOND_BUILD" ] && [ -L "$binary" ]; then
      if [ -e "$kept" ]; then mv "$kept" "$binary"; else rm "$binary"; fi
    fi
  done
}

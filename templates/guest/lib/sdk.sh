# shellcheck shell=sh disable=SC2154 # Helpers of the other files set variables.
# The service's own assertions. An Antithesis SDK writes them to a file that the environment names,
# and copy-assertions.sh adds them to the service's log as they come. So they leave the guest at once.
# src/testing/events/log-assertions.ts reads them.

# Not in memory, since a program may append to these files without end.
SDK=$STATE/sdk
# Holds the pid of copy-assertions.sh, and what it was started for.
SDK_COPIER=$RUN/sdk-copier

# Starts the copying, unless it is under way. A deployed profile may have other processes.
sdk_forward() {
  if { read -r copier copier_task <"$SDK_COPIER" && [ -d "/proc/$copier" ]; } 2>/dev/null; then
    [ "$copier_task" != "$PROCESSES:$LOG" ] || return 0
    kill -KILL "-$copier" 2>/dev/null || :
  fi
  [ -d "$SDK" ] || mkdir -m 777 "$SDK" || return 0
  set -- sdk.jsonl service.jsonl
  for sdk_process in $PROCESSES; do set -- "$@" "process-$sdk_process.jsonl"; done
  # What an earlier boot wrote has been copied. And `tail` would poll if none of its files were there.
  umask 0
  for sdk_file; do true >"$SDK/$sdk_file" || :; done
  umask 022
  (
    exec </dev/null >>"$LOG" 2>/dev/null 3>&- 8>&- 9>&-
    cd "$SDK" || exit
    avoid_oom_kill
    exec setsid sh "$LIB/copy-assertions.sh" "$@"
  ) &
  echo "$! $PROCESSES:$LOG" >"$SDK_COPIER"
}

# Names the files for one start. Some SDKs truncate theirs, and `tail` may then miss lines, so each
# start gets a new file. A service that has written nothing keeps its file, and pays for no process.
# usage: sdk_export service|process-NAME
sdk_export() {
  [ -d "$SDK" ] || return 0
  export ANTITHESIS_OUTPUT_DIR="$SDK" ANTITHESIS_SDK_LOCAL_OUTPUT="$SDK/$1.jsonl"
  [ -s "$ANTITHESIS_SDK_LOCAL_OUTPUT" ] || return 0
  # A crash may have come in the middle of a line.
  echo >>"$ANTITHESIS_SDK_LOCAL_OUTPUT" || :
  rm -f "$ANTITHESIS_SDK_LOCAL_OUTPUT" || :
}

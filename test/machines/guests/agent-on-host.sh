#!/bin/sh
# Runs the guests' agent on file descriptor 3, with verbs that write down what they were asked.
#
# usage: agent-on-host.sh GUEST-LIB FOLDER
# shellcheck disable=SC2034,SC2317 # For agent.sh.
set -u
RUN=$2 LIB=$2
: >"$LIB/guest.conf"

dispatch() {
  case $1 in
    count-queued) find "$RUN/messages" -name 'q*' -size 0 | grep -c . && return ;;
    note-when-released) until [ -e "$RUN/released" ]; do sleep 0.01; done ;;
  esac
  printf '%s\n' "$2" >>"$RUN/done"
  printf 'noted\n%s\n' "$2"
}

# shellcheck source=/dev/null
. "$1/agent.sh"
agent_serve

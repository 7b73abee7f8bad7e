# shellcheck shell=sh disable=SC2154 # Helpers of the other files set variables.
# The host's own way into a guest: a virtio serial port, which needs no network and no handshake,
# and so works under any network fault and at once after a snapshot is restored.
#
# Any line may be lost or cut, since firmware reads this port too and a supervisor may die. So the
# host repeats a line until it is answered, and a request runs once however often it comes. A line
# that ends in #LENGTH counts only if that many bytes come before the space and the #.
#
# From the host, by the first letter of the id:
#   gID                 a greeting, answered as a ping is. Requests count only after one, since those
#                       before it were meant for an earlier boot. They are answered with `hello`
#   pID                 a ping. Answered `pID exit 0 VERSION`, after every unacknowledged event
#   rID WORDS #LENGTH   shell words for `dispatch`. Answered `rID reply STATUS OUTPUT #LENGTH`,
#                       where the byte 0x1e stands for a line break
#   qID WORDS #LENGTH   the same, but run after the earlier `q` requests have ended
#   aID IDS #LENGTH     these requests and events will not be asked for again. A queued one is dropped
#   vID WORDS           as `r`, from a host that still takes this agent for version 1
# Unasked, to the host:
#   - hello VERSION
#   eID event WORDS #LENGTH, for a line `- event WORDS` that a script wrote to the FIFO $RUN/events
#
# Version 1, which snapshots may hold, runs a request each time that it comes. It answers with
# `ID out TEXT` lines and `ID exit STATUS`, and passes on an event as it was written.

AGENT_VERSION=2
# A file for each request, which holds its answer once there is one, and for each event.
MESSAGES=$RUN/messages

verb_agent() {
  set +e
  retry 300 agent_open_port || die 'no agent port'
  agent_serve
}

# Only one process can have it open, and an agent that was just killed may not have let go yet.
agent_open_port() {
  find_by name testbed.agent /sys/class/virtio-ports/* && command exec 3<>"/dev/$found"
}

agent_serve() {
  LC_ALL=C greeted='' separator=$(printf '\036') newline='
'
  mkdir -p "$MESSAGES"
  [ -p "$RUN/events" ] || mkfifo -m 600 "$RUN/events"
  [ -p "$RUN/queue" ] || mkfifo -m 600 "$RUN/queue"
  exec 4<>"$RUN/events" 5<>"$RUN/queue"
  forward_events <&4 &
  answer_in_order <&5 &
  while :; do
    # The port reads as empty, without blocking, while no supervisor is connected.
    if read -r request words <&3; then take_request; else sleep 0.1; fi
  done
}

# Replaces a running agent with one that has the scripts now installed. Not for the agent to call.
verb_agent_restart() {
  retry 100 agent_is_gone || die 'the agent does not end'
  setsid testbed-guest agent </dev/null >/dev/null 2>&1 &
}

# Kills the processes of the agent, and succeeds once there are none.
agent_is_gone() {
  agents=$(grep -lsa 'testbed-guest.agent.$' /proc/[0-9]*/cmdline | cut -d/ -f3)
  # shellcheck disable=SC2086 # A list of numbers.
  [ -z "$agents" ] || { kill -KILL $agents 2>/dev/null; return 1; }
}

take_request() {
  case $request in
    *[!0-9a-z]*) return ;;
    g*) greeted=yes && echo "$request" >&4 && return ;;
    p*) echo "$request" >&4 && return ;;
  esac
  [ -n "$greeted" ] || { say_hello && return; }
  case $request in
    v[0-9a-f][0-9a-f][0-9a-f][0-9a-f][0-9a-f][0-9a-f][0-9]*) answer & return ;;
    [aqr][0-9a-f][0-9a-f][0-9a-f][0-9a-f][0-9a-f][0-9a-f][0-9]*) ;;
    *) return ;;
  esac
  length=${words##*' #'} words=${words%' #'*}
  [ "$length" = "$((${#request} + 1 + ${#words}))" ] || return
  if [ -e "$MESSAGES/$request" ]; then
    agent_resend "$MESSAGES/$request"
    return
  fi
  case $request in
    a*)
      # shellcheck disable=SC2086 # A list of plain names.
      (cd "$MESSAGES" && exec rm -f -- $words) &
      ;;
    r*)
      true >"$MESSAGES/$request"
      answer &
      ;;
    q*)
      true >"$MESSAGES/$request"
      printf '%s %s\n' "$request" "$words" >&5
      ;;
  esac
}

say_hello() { printf '\n- hello %s\n' "$AGENT_VERSION" >&3; }

agent_resend() {
  if read -r line 2>/dev/null <"$1"; then printf '%s\n' "$line" >&3; fi
}

# Sends a line, and keeps it for a repeat unless the host has let go of it.
# usage: agent_send ID TEXT
agent_send() {
  line="$1 $2"
  if [ -e "$MESSAGES/$1" ]; then printf '%s #%s\n' "$line" "${#line}" >"$MESSAGES/$1"; fi
  printf '%s #%s\n' "$line" "${#line}" >&3
}

# Pings pass through here too, so that their answers come after all earlier events.
forward_events() {
  count=1000000
  say_hello
  while read -r message; do
    case $message in
      -*)
        count=$((count + 1))
        true >"$MESSAGES/e$$-$count"
        agent_send "e$$-$count" "${message#- }"
        ;;
      *)
        for file in "$MESSAGES"/e*; do [ ! -e "$file" ] || agent_resend "$file"; done
        printf '%s exit 0 %s\n' "$message" "$AGENT_VERSION" >&3
        ;;
    esac
  done
}

answer_in_order() {
  while read -r request words; do
    [ -e "$MESSAGES/$request" ] || continue
    # This is all that a reset waits for, so it is done without starting a process where it can be.
    if [ "${words%% *}" = clock-set ] && eval "clock_set_quickly ${words#* }"; then
      agent_send "$request" 'reply 0 '
    else
      answer
    fi
  done
}

answer() {
  output=$(
    exec 2>&1 3>&- 4>&- 5>&- </dev/null
    set -e
    # shellcheck source=/dev/null # A deploy may have changed it.
    . "$LIB/guest.conf"
    eval "dispatch $words"
  )
  reply="reply $? " lines=1
  while [ "$lines" -lt 1000 ] && [ "${output#*"$newline"}" != "$output" ]; do
    reply=$reply${output%%"$newline"*}$separator output=${output#*"$newline"} lines=$((lines + 1))
  done
  agent_send "$request" "$reply${output%%"$newline"*}"
}

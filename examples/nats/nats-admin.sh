#!/bin/bash
# What the profile asks of a server, in the protocol itself: Debian has no `nats` command.
#
# usage: nats-admin HOST:PORT create REPLICAS
#        nats-admin HOST:PORT digest SERVER_NAME
#        nats-admin HOST:PORT step-down|meta-step-down
set -euo pipefail
export LC_ALL=C

fail() {
  echo "$*" >&2
  exit 2
}

publish() { printf 'PUB %s %s %s\r\n%s\r\n' "$1" "$2" "${#3}" "$3" >&3; }

# Sets $reply. usage: request SUBJECT [BODY]
request() {
  local line
  publish "$1" "$inbox.reply" "${2:-}"
  while read -r -t 8 line <&3; do
    case $line in
      PING*) printf 'PONG\r\n' >&3 ;;
      -ERR*) fail "$line" ;;
      "MSG $inbox.reply "*)
        read -r -t 8 reply <&3
        [[ $reply != *'"error"'* ]] || fail "$reply"
        return
        ;;
    esac
  done
  fail "$1 gave no answer"
}

# Hashes the subject, sequence number and time of each message in one server's copy. A consumer reads the
# copy of the server that it lives on. It is placed at random, so this makes consumers until one lives there.
digest() {
  local consumer try
  for ((try = 0; ; try++)); do
    ((try < 60)) || fail "no consumer was placed on $1"
    request "\$JS.API.CONSUMER.CREATE.sets" \
      '{"stream_name":"sets","config":{"ack_policy":"none","num_replicas":1,"mem_storage":true,"inactive_threshold":10000000000}}'
    [[ $reply =~ \"name\":\"([^\"]+) ]] || fail "$reply"
    consumer=${BASH_REMATCH[1]}
    [[ $reply != *"\"leader\":\"$1\""* ]] || break
  done
  publish "\$JS.API.CONSUMER.MSG.NEXT.sets.$consumer" "$inbox.messages" '{"batch":10000000,"no_wait":true}'
  # A status follows the last message. A message's reply subject ends with sequence, delivery, time and how many remain.
  timeout 20 sed -n '/^MSG sets\./p; /^NATS\/1.0 /{p;q}' <&3 | awk '
    /^MSG/ { n = split($4, ack, "."); print $2, ack[n - 3], ack[n - 1] }
    /^NATS\/1.0 40[48]/ { print "end"; whole = 1 }
    END { exit !whole }' | sha256sum
}

login=
[[ $2 != meta-step-down ]] || login=',"user":"admin","pass":"admin"'
inbox=_INBOX.$$-$RANDOM$RANDOM
exec 3<>"/dev/tcp/${1%:*}/${1##*:}"
printf 'CONNECT {"verbose":false,"headers":true%s}\r\nSUB %s.* 1\r\n' "$login" "$inbox" >&3

case $2 in
  create) request "\$JS.API.STREAM.CREATE.sets" '{"name":"sets","subjects":["sets.>"],"storage":"file","num_replicas":'"$3}" ;;
  digest) digest "$3" ;;
  step-down) request "\$JS.API.STREAM.LEADER.STEPDOWN.sets" ;;
  meta-step-down) request "\$JS.API.META.LEADER.STEPDOWN" ;;
  *) fail "unknown command: $2" ;;
esac

# shellcheck shell=sh disable=SC2154 # Helpers of the other files set variables.
# The host's own way into a guest: a virtio serial port, which needs no network and no handshake,
# and so works under any network fault and at once after a snapshot is restored.
#
# A request is one line: an id, then shell words for `dispatch`. The answer is any number of
# `ID out TEXT` lines and one `ID exit STATUS`. `- event TEXT` lines come unasked, from a FIFO that
# the control script writes to.

verb_agent() {
  set +e
  retry 300 find_by name testbed.agent /sys/class/virtio-ports/* || die 'no agent port'
  exec 3<>"/dev/$found"
  mkfifo -m 600 "$RUN/events"
  forward_events <>"$RUN/events" &
  while :; do
    # The port reads as empty, without blocking, while no supervisor is connected.
    if read -r request words <&3; then answer & else sleep 0.1; fi
  done
}

forward_events() {
  while read -r event; do printf '%s\n' "$event" >&3; done
}

answer() {
  if [ -z "$words" ]; then
    # A ping. Its answer queues behind the events, so the host knows that it has seen them all.
    echo "$request exit 0" >"$RUN/events"
    return
  fi
  output=$(
    exec 2>&1 3>&- </dev/null
    set -e
    # shellcheck source=/dev/null # A deploy may have changed it.
    . "$LIB/guest.conf"
    eval "dispatch $words"
  )
  status=$?
  newline='
'
  while [ -n "$output" ]; do
    printf '%s out %s\n' "$request" "${output%%"$newline"*}" >&3
    case $output in *"$newline"*) output=${output#*"$newline"} ;; *) output= ;; esac
  done
  printf '%s exit %s\n' "$request" "$status" >&3
}

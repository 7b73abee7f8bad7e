# shellcheck shell=sh disable=SC2034
# Settings and helpers that all guest scripts share. Starting a program takes tens of milliseconds
# on an emulated CPU, so these scripts prefer the shell's built-ins. A lean guest boots in
# busybox's shell, which puts its own tools first: a full path asks for the real one.

# Written by `prepare` for this guest. One of an earlier release lacks these.
MODULES='' PROCESSES='' RESPAWNED='' HELPER_ADDRESS=''
ACTIONS='' MEMBERSHIP='' MEMBERS='' MEMBER_ADDRESSES='' UPGRADES=''
# shellcheck source=/dev/null
. /usr/local/lib/testbed/guest.conf

RUN=/run/testbed
STATE=/var/lib/testbed

die() {
  printf '%s\n' "$*" >&2
  exit 1
}

dispatch() {
  verb=${1:-}
  function=verb_$verb
  while [ "$function" != "${function#*-}" ]; do function=${function%%-*}_${function#*-}; done
  command -v "$function" >/dev/null || die "testbed-guest: unknown verb: $verb"
  shift
  "$function" "$@"
}

# The limits that systemd sets for a service. The kernel's own allow 4,096 open files at most.
# shellcheck disable=SC3045 # Both dash and busybox have these options.
raise_limits() {
  ulimit -H -n 524288
  ulimit -S -n 1024
  ulimit -l 8192
  ulimit -H -c unlimited
}

# Prints the time in UTC, to the millisecond. Not every `date` takes %3N.
# usage: timestamp FORMAT-UP-TO-SECONDS
timestamp() {
  now=$(date -u "+$1.%N")
  echo "${now%??????}Z"
}

# usage: retry TENTHS-OF-A-SECOND COMMAND...
retry() {
  tries=$1
  shift
  until "$@"; do
    tries=$((tries - 1))
    [ "$tries" -gt 0 ] || return 1
    sleep 0.1
  done
}

# Sets $found to the name of the first folder given whose FILE holds VALUE.
# usage: find_by FILE VALUE FOLDER...
find_by() {
  file=$1 wanted=$2
  shift 2
  for folder; do
    value=
    { read -r value <"$folder/$file"; } 2>/dev/null || :
    found=${folder##*/}
    [ "$value" != "$wanted" ] || return 0
  done
  return 1
}

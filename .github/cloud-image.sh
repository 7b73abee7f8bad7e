#!/bin/sh
# Takes etcd on the default cloud image through up, isolate, a power cut, a checked run, reset and stop.
# Arguments go to `up`.
set -eux
cli=dist/bundle/cli.cjs
testbed() { node "$cli" "$@" --workspace testbed; }
control() { node "$cli" control --workspace testbed -- "$@"; }
etcd() {
  guest=$1
  shift
  node "$cli" ssh "$guest" --workspace testbed -- etcdctl "$@"
}
eventually() {
  for _ in $(seq 60); do
    if "$@"; then return; fi
    sleep 1
  done
  return 1
}

testbed up --profile etcd --image cloud --ssh-port auto "$@"
etcd control put colour blue

control isolate 1
eventually etcd 2 put colour green
if etcd 1 get colour; then exit 1; fi
control heal 1

testbed fault power-off 2
testbed fault power-on 2
eventually etcd 2 endpoint health
[ "$(etcd 2 get colour --print-value-only)" = green ]

testbed run --workload register --faults partition --duration 20s --fail-on-findings

testbed reset
left=$(etcd control get colour)
[ -z "$left" ]
testbed stop

# A service that replicates nothing, and records what an operator does to it.
version: 1
name: operated
binaries: [build-name]
env:
  GREETING: it's replica {{id}}
  RELEASE: 1.10
init: echo "added=$TESTBED_ADDED" >made
start: |
  echo "$(build-name) members=$TESTBED_MEMBERS" >/tmp/started
  # As a service does that cannot reach the cluster that it is to join.
  if [ -n "$TESTBED_ADDED" ] && mkdir tried 2>/dev/null; then sync && exit 1; fi
  exec sleep infinity
health: grep -qas ^sleep.infinity /proc/[0-9]*/cmdline
role: if [ {{id}} = 1 ]; then echo leader; else echo follower; fi
actions:
  greet: echo "$GREETING $RELEASE"
  refuse: echo not now >&2; exit 3
  hang: { apply: touch /tmp/hangs; sleep 1000, timeout: 10m }
  slow: { apply: sleep 1000, timeout: 1s }
  switch: { apply: touch switched, heal: rm -f switched }
membership:
  initial: 2
  min: 1
  add: test ! -e /run/refuses && echo "add {{memberName}} {{memberAddress}}" >>/tmp/changes
  promote: echo "promote {{memberId}}" >>/tmp/changes
  remove: echo "remove {{memberId}}" >>/tmp/changes

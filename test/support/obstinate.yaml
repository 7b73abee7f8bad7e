# An idle service whose isolate and heal do as files in /tmp say.
version: 1
name: obstinate
start: exec sleep infinity
health: 'true'
isolate: |
  touch /tmp/isolated
  while [ -e /tmp/hold ]; do sleep 0.1; done
  [ ! -e /tmp/fail ]
heal: |
  [ ! -e /tmp/fail ]
  rm -f /tmp/isolated

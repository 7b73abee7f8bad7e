# A service that logs how it was started. While /tmp/linger exists, it is slow to stop and to isolate.
version: 1
name: lingering
start: |
  linger() { while [ -e /tmp/linger ]; do sleep 0.1; done; }
  trap 'echo stopping; linger; exit' TERM
  limits="$(ulimit -S -n)/$(ulimit -H -n)"
  while read -r field value; do [ "$field" != SigIgn: ] || ignored=$value; done </proc/$$/status
  echo "started: files=$limits ignored=$ignored"
  sleep infinity &
  wait
health: 'true'
# As AllocDB's own does, this spawns the daemon itself, and opens the log file for it.
restart: exec setsid -f sh /usr/local/lib/testbed/command-start >>/var/log/lingering/replica-{{id}}.log 2>&1
isolate: |
  echo isolating >>/var/log/lingering/replica-{{id}}.log
  while [ -e /tmp/linger ]; do sleep 0.1; done
  echo isolated
heal: echo healed

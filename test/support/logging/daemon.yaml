# Its own `restart` command leaves a daemon, which ends a little later.
version: 1
name: daemon
clientPort: 7000
start: exec sleep 1000000
restart: (sleep 4; echo 'giving up'; exit 7) >>{{logFile}} 2>&1 &
crash: xargs kill -KILL </sys/fs/cgroup/testbed-service/cgroup.procs; sleep 0.5
health: 'true'

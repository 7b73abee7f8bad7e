# Only the daemon that its own `restart` command leaves fails an assertion.
version: 1
name: assertions
clientPort: 7000
files: [{ from: asserting.sh, to: /opt/asserting.sh }]
start: . /opt/asserting.sh; exec sleep 1000000
restart: |
  (
    . /opt/asserting.sh
    assert always 'terms grow' true false >&3
    echo restarted
    exec sleep 1000000
  ) >>{{logFile}} 2>&1 &
health: 'true'

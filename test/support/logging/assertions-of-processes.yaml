# One process fails an assertion in the first boot. The other fails one as it exits, after a crash.
version: 1
name: assertions
clientPort: 7000
files: [{ from: asserting.sh, to: /opt/asserting.sh }]
processes:
  store: |
    . /opt/asserting.sh
    assert always 'empty at first' true false >&3
    exec sleep 1000000
  gateway:
    respawn: true
    start: |
      . /opt/asserting.sh
      echo "start $starts"
      [ "$starts" = 2 ] || exec sleep 1000000
      assert always 'terms grow' true false >&3
      exit 1
health: 'grep -q "empty at first" {{logFile}} && grep -q "gateway.:start" {{logFile}}'

# It fails an assertion at its third start, and says so.
version: 1
name: assertions
clientPort: 7000
files: [{ from: asserting.sh, to: /opt/asserting.sh }]
coverage: { started: '^start \d', compacted: compacted }
start: |
  . /opt/asserting.sh
  assert sometimes "start $starts" true true >&3
  assert sometimes 'any start' true true >&3
  assert reachability 'without an SDK' true true >>"$ANTITHESIS_OUTPUT_DIR/sdk.jsonl"
  echo '{"my_event":{"text":"compacted"}}' >&3
  if [ "$starts" = 3 ]; then
    assert always 'terms grow' true false "{\"log\":\"$(printf %030000d 0)\",\"term\":2}" >&3
  fi
  sleep 1
  echo "start $starts"
  exec sleep 1000000
health: 'grep -q "^start" {{logFile}}'

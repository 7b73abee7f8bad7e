version: 1
name: rqlite
binaries: [rqlited]
replicas: { min: 3, max: 7 }
client: client.mjs
clientPort: 4001

parameters:
  snapshotThreshold:
    { default: 8192, min: 4, vary: [8, 64], description: Log entries between snapshots. }
  flags: []

env:
  API: 'http://{{address}}:{{clientPort}}'

# The first members elect a leader among themselves, and one that is added later asks to join.
# rqlited exits when it has tried either for too long, so both limits are out of any fault's reach.
start: |
  if [ "$TESTBED_ADDED" ]; then
    set -- -join {{#peers}}{{address}}:4002{{^last}},{{/last}}{{/peers}} -join-attempts 100000 -join-interval 1s
  else
    set -- {{#members}}{{id}} {{/members}}
    set -- -join {{#members}}{{address}}:4002{{^last}},{{/last}}{{/members}} -bootstrap-expect $# -bootstrap-expect-timeout 24h
  fi
  exec rqlited -node-id {{name}} -http-addr {{address}}:{{clientPort}} -raft-addr {{address}}:4002 "$@" \
    -cluster-connect-timeout 5s -raft-log-level INFO -raft-snap {{snapshotThreshold}} -raft-snap-int 1s {{flags}} .

# An error in a statement comes with status 200.
join: |
  reply=$(http-request POST "$API/db/execute" '[
    "CREATE TABLE IF NOT EXISTS registers (key TEXT PRIMARY KEY, value TEXT)",
    "CREATE TABLE IF NOT EXISTS lists (id INTEGER PRIMARY KEY, key TEXT, element INTEGER)"]')
  case $reply in *'"error"'*) echo "$reply"; exit 1 ;; esac

health: exec http-request GET "$API/readyz"
# Only the leader answers a weak read itself. This is far cheaper than /status. A replica that is
# still opening its store answers with status 200 too, but with an error.
role: |
  reply=$(http-request GET "$API/db/query?level=weak&redirect&q=SELECT+1") || [ "$reply" ]
  case $reply in *'"values"'*) echo leader ;; *) echo follower ;; esac
position: exec http-request GET "$API/status?key=store.raft.applied_index"

# `noleader` and `level=none` read this replica's own copy.
digest: |
  dump=$(http-request GET "$API/db/backup?fmt=sql&noleader")
  case $dump in *'COMMIT;') printf '%s' "$dump" | sha256sum ;; *) echo 'The dump is incomplete.' >&2; exit 2 ;; esac
checks:
  integrity: |
    reply=$(http-request POST "$API/db/query?level=none" '["PRAGMA integrity_check"]') || exit 2
    echo "$reply"
    case $reply in
      *'"values":[["ok"]]'*) ;;
      *'"values"'* | *malformed* | *'not a database'*) exit 1 ;;
      *) exit 2 ;;
    esac

actions:
  # It also drops the log, so that a replica which is behind needs the snapshot.
  snapshot: exec http-request POST "$API/snapshot?trailing_logs=1"
  step-down: { apply: 'exec http-request POST "$API/leader?wait"', target: leader }
  vacuum:
    target: leader
    apply: |
      reply=$(http-request POST "$API/db/execute" '["VACUUM"]')
      case $reply in *'"error"'*) echo "$reply"; exit 1 ;; esac
  backup: exec http-request GET "$API/db/backup?noleader" >/dev/null

# Only the leader can remove, so this asks the member that runs it, and then the one that leaves. `redirect` forbids
# forwarding: a partition could hold that request back until the member has been added again.
# A new member joins by itself. But so does a removed one that restarts before it is stopped, and it must
# not keep its vote with an empty disk. So `add` removes it once more.
membership:
  remove: &remove |
    member=$(printf '{"id":"%s"}' {{memberName}})
    http-request DELETE "$API/remove?redirect" "$member" ||
      exec http-request DELETE http://{{memberAddress}}:{{clientPort}}/remove?redirect "$member"
  add: *remove
  min: 2

coverage:
  snapshot-taken: 'snapshot complete up to'
  snapshot-installed: 'Installed remote snapshot'
  restored-at-start: 'restored from snapshot'
  log-truncated: 'clearing log suffix'
  leadership-transferred: 'stepping down from leadership'
  member-joined: 'joined successfully as voter'

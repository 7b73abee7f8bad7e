# yaml-language-server: $schema=profile.schema.json
version: 1
name: dqlite
packages: [go-dqlite]
protocol: dqlite
clientPort: 8000

# A build of your own comes before Debian's in the PATH.
binaries:
  dqlite-demo: { optional: true }

parameters:
  flags: { default: [], description: 'Further flags for dqlite-demo, such as --verbose.' }

files:
  - to: /usr/local/bin/dqlite-role
    from: dqlite-role.sh
  - to: /usr/local/bin/dqlite-admin
    from: dqlite-admin.py

env:
  DQLITE_NODES: '{{#replicas}}{{address}}:9000 {{/replicas}}'

# Replica 1 founds the cluster, unless it is added to one. --join counts only on an empty disk.
# dqlite-demo exits with 1 when its first query fails, as in an election, and never once it serves.
# Only that is tried again, so a crash stays a crash.
start: |
  set -- {{^first}}--join {{firstAddress}}:9000{{/first}}
  [ -z "$TESTBED_ADDED" ] || set -- --join {{#peers}}{{address}}:9000{{^last}},{{/last}}{{/peers}}
  for attempt in 1 2 3 4 5 6 7 8 9 10; do
    status=0
    dqlite-demo --api {{address}}:{{clientPort}} --db {{address}}:9000 --dir {{dataFolder}}{{#flags}} {{.}}{{/flags}} \
      "$@" || status=$?
    [ "$status" -eq 1 ] || exit "$status"
    sleep "$attempt"
  done
  exit 1

# Replicas join as spares. The cluster outlives its leader only when three of them have a vote.
join: |
  set -- {{#members}}{{id}} {{/members}}
  [ $# -ge 3 ] || exit 0
  [ "$(dqlite --servers {{address}}:9000 demo .cluster | grep -c voter)" -ge 3 ]

# "No rows" shows that the query reached a leader. go-dqlite 1 sends it with status 200, and 2 with 500.
health: |
  reply=$(http-request GET http://{{address}}:{{clientPort}}/testbed-health) || :
  case $reply in *'no rows in result set'*) exit 0 ;; esac
  printf '%s\n' "$reply"
  exit 1

role: exec dqlite-role {{address}} 9000

position: exec dqlite-admin {{address}}:9000 position
digest: exec dqlite-admin {{address}}:9000 digest
checks:
  integrity: exec dqlite-admin {{address}}:9000 integrity

actions:
  transfer:
    apply: exec dqlite-admin {{address}}:9000 transfer
    target: leader

# A new member joins and promotes itself. It can only if no member has its address, which `add` makes sure of.
membership:
  remove: exec dqlite-admin {{address}}:9000 remove {{memberAddress}}:9000
  add: exec dqlite-admin {{address}}:9000 remove {{memberAddress}}:9000
  promote: exec dqlite-admin {{address}}:9000 voters
  min: 2

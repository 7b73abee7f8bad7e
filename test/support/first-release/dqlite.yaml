version: 1
name: dqlite
packages: [go-dqlite]
protocol: dqlite
clientPort: 8000

parameters:
  flags: { default: [], description: 'Further flags for dqlite-demo, such as --verbose.' }

files:
  - to: /usr/local/bin/dqlite-role
    from: dqlite-role.sh

# Replica 1 founds the cluster, and --join counts only on an empty disk. dqlite-demo exits with 1 when
# its first query fails, as in an election, and never once it serves. Only that is tried again, so a
# crash stays a crash.
start: |
  for attempt in 1 2 3 4 5 6 7 8 9 10; do
    status=0
    dqlite-demo --api {{address}}:{{clientPort}} --db {{address}}:9000 --dir {{dataFolder}}{{#flags}} {{.}}{{/flags}} \
      {{^first}}--join {{firstAddress}}:9000{{/first}} || status=$?
    [ "$status" -eq 1 ] || exit "$status"
    sleep "$attempt"
  done
  exit 1

# Replicas join as spares. The cluster outlives its leader only when three of them have a vote.
join: |
  [ {{replicaCount}} -ge 3 ] || exit 0
  [ "$(dqlite --servers {{address}}:9000 demo .cluster | grep -c voter)" -ge 3 ]

# "No rows" shows that the query reached a leader. go-dqlite 1 sends it with status 200, and 2 with 500.
health: |
  reply=$(http-request GET http://{{address}}:{{clientPort}}/testbed-health) || :
  case $reply in *'no rows in result set'*) exit 0 ;; esac
  printf '%s\n' "$reply"
  exit 1

role: exec dqlite-role {{address}} 9000

version: 1
name: nokv
replicas: [3]
memory: 512M
binaries: [nokv, nokv-config, nokv-redis]
packages: [redis-tools]
client: client.mjs
clientPort: 6380
files: [{ to: /etc/nokv.json, template: nokv.json.mustache }]
init: nokv-config catalog --workdir store --region-id 1 {{#replicas}}--peer {{id}}:{{id}} {{/replicas}}
processes:
  root: exec nokv meta-root --config /etc/nokv.json --node-id {{id}} --workdir root --tick-interval 500ms
  # The other three exit unless all that they depend on answers within a few seconds.
  coordinator:
    start: exec nokv coordinator --config /etc/nokv.json --coordinator-id {{name}} --addr :2379 --metrics-addr :9100 --root-refresh 2s
    respawn: true
  store:
    start: exec nokv serve --config /etc/nokv.json --store-id {{id}} --workdir store --addr :20160 --raft-tick-interval 500ms
    waitFor: &coordinators '{{#replicas}}http-request GET http://{{address}}:9100/debug/vars; {{/replicas}}'
  gateway:
    start: exec nokv-redis --raft-config /etc/nokv.json --addr :{{clientPort}}
    waitFor: *coordinators
    respawn: true
health: exec redis-cli -e -h {{address}} -p {{clientPort}} get health
role: grep -o 'store.* became [a-z]*' {{logFile}} | tail -n 1 | grep -o '[a-z]*$'

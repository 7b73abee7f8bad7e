version: 1
name: conuredb
binaries: [conure-db]
client: client.mjs
clientPort: 8081
start: |
  export CONURE_SEEDS=http://{{firstAddress}}:{{clientPort}}
  exec conure-db --node-id {{name}} --data-dir . --bootstrap={{first}} \
    --raft-addr {{address}}:7001 --http-addr {{address}}:{{clientPort}}
health: http-request GET http://{{address}}:{{clientPort}}/status | grep '"leader":"[0-9]'
role: |
  http-request GET http://{{address}}:{{clientPort}}/status | grep -q '"is_leader":true' && echo leader || echo follower

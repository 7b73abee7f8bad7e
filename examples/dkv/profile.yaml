version: 1
name: dkv
binaries: [dkvsrv, dkvctl]
client: client.mjs
clientPort: 8080
files:
  - to: /etc/default/dkvsrv.yaml
    content: '{ role: master, db-engine: rocksdb, root-folder: ., disable-discovery-client: true }'
start: |
  exec dkvsrv --listen-addr {{address}}:{{clientPort}} --http-listen-addr {{address}}:8081 \
    --nexus-log-dir wal --nexus-snap-dir snap --nexus-node-url http://{{address}}:9020 \
    --nexus-cluster-url {{#replicas}}http://{{address}}:9020{{^last}},{{/last}}{{/replicas}}
health: dkvctl -a {{address}}:{{clientPort}} --listNodes | grep LEADER
role: dkvctl -a {{address}}:{{clientPort}} --listNodes | grep -qF {{address}}':9020 (LEADER)' && echo leader || echo follower

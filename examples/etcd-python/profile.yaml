version: 1
name: etcd-python
packages: [etcd-server, etcd-client]
clientPort: 2379
client: client.py
start: |
  export ETCD_UNSUPPORTED_ARCH=arm64
  exec etcd --name {{name}} --data-dir etcd --heartbeat-interval 250 --election-timeout 2500 --pre-vote --enable-grpc-gateway \
    --listen-client-urls http://{{address}}:2379 --advertise-client-urls http://{{address}}:2379 \
    --listen-peer-urls http://{{address}}:2380 --initial-advertise-peer-urls http://{{address}}:2380 \
    --initial-cluster {{#replicas}}{{name}}=http://{{address}}:2380{{^last}},{{/last}}{{/replicas}}
health: exec http-request GET http://{{address}}:2379/health
role: |
  http-request POST http://{{address}}:2379/v3/maintenance/status '{}' |
    grep -qE '"member_id":("[0-9]+").*"leader":\1' && echo leader || echo follower

# yaml-language-server: $schema=profile.schema.json
version: 1
name: etcd
packages: [etcd-server, etcd-client]
protocol: etcd
clientPort: 2379

files:
  - to: /usr/local/bin/etcdctl
    template: etcdctl.mustache
    on: control

# The timeouts are 2.5 times etcd's own, so that a starved CPU causes no elections. etcd 3.4 runs on
# aarch64 only with ETCD_UNSUPPORTED_ARCH set. The --initial flags count only on an empty disk.
start: |
  export ETCD_UNSUPPORTED_ARCH=arm64
  exec etcd --name {{name}} --data-dir {{dataFolder}}/etcd \
    --listen-client-urls http://{{address}}:{{clientPort}},http://127.0.0.1:{{clientPort}} \
    --advertise-client-urls http://{{address}}:{{clientPort}} \
    --listen-peer-urls http://{{address}}:2380 \
    --initial-advertise-peer-urls http://{{address}}:2380 \
    --initial-cluster {{#replicas}}{{name}}=http://{{address}}:2380{{^last}},{{/last}}{{/replicas}} \
    --heartbeat-interval 250 --election-timeout 2500 --pre-vote \
    --snapshot-count 10000 --enable-grpc-gateway --logger zap

# This fails on a member that has no leader or cannot reach a majority.
health: exec http-request GET http://127.0.0.1:{{clientPort}}/health

# The reply names the member that sent it, and the leader if it knows one.
role: |
  reply=$(http-request POST http://127.0.0.1:{{clientPort}}/v3/maintenance/status '{}')
  member=${reply#*\"member_id\":\"}
  member=${member%%\"*}
  case $reply in
    *\"leader\":\"$member\"*) echo leader ;;
    *\"leader\":\"[1-9]*) echo follower ;;
    *) echo candidate ;;
  esac

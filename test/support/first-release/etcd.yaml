version: 1
name: etcd
packages: [etcd-server, etcd-client]
protocol: etcd
clientPort: 2379

# The timeouts are 2.5 times etcd's own, so that a starved CPU causes no elections.
parameters:
  heartbeatInterval: { default: 250, min: 1, description: In milliseconds. }
  electionTimeout:
    default: 2500
    min: 5
    max: 50000
    description: In milliseconds, and at least 5 times heartbeatInterval.
  preVote: { default: true, description: Whether a member asks before it starts an election. }
  snapshotCount: { default: 10000, min: 1, description: Commits between Raft snapshots. }
  flags: { default: [], description: 'Further flags for etcd, such as --unsafe-no-fsync.' }

files:
  - to: /usr/local/bin/etcdctl
    template: etcdctl.mustache
    on: control

# etcd 3.4 runs on aarch64 only with ETCD_UNSUPPORTED_ARCH set. The --initial flags count only on an
# empty disk.
start: |
  export ETCD_UNSUPPORTED_ARCH=arm64
  exec etcd --name {{name}} --data-dir {{dataFolder}}/etcd \
    --listen-client-urls http://{{address}}:{{clientPort}},http://127.0.0.1:{{clientPort}} \
    --advertise-client-urls http://{{address}}:{{clientPort}} \
    --listen-peer-urls http://{{address}}:2380 \
    --initial-advertise-peer-urls http://{{address}}:2380 \
    --initial-cluster {{#replicas}}{{name}}=http://{{address}}:2380{{^last}},{{/last}}{{/replicas}} \
    --heartbeat-interval {{heartbeatInterval}} --election-timeout {{electionTimeout}} --pre-vote{{^preVote}}=false{{/preVote}} \
    --snapshot-count {{snapshotCount}} --enable-grpc-gateway --logger zap{{#flags}} {{.}}{{/flags}}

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

position: |
  reply=$(http-request POST http://127.0.0.1:{{clientPort}}/v3/maintenance/status '{}')
  index=${reply#*\"raftAppliedIndex\":\"}
  echo "${index%%\"*}"

logPatterns:
  fatal: '"level":"fatal"'

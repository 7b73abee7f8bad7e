# yaml-language-server: $schema=profile.schema.json
version: 1
name: etcd
packages: [etcd-server, etcd-client]
protocol: etcd
clientPort: 2379

# A build of your own comes before Debian's in the PATH.
binaries:
  etcd: { optional: true }

# The timeouts are 2.5 times etcd's own, so that a starved CPU causes no elections.
parameters:
  heartbeatInterval: { default: 250, min: 1, description: In milliseconds. }
  electionTimeout:
    default: 2500
    min: 5
    max: 50000
    description: In milliseconds, and at least 5 times heartbeatInterval.
  preVote: { default: true, description: Whether a member asks before it starts an election. }
  snapshotCount:
    default: 10000
    min: 1
    vary: [10, 50]
    description: Commits between Raft snapshots.
  compactionBatchLimit:
    default: 1000
    min: 2
    vary: [10]
    description: Revisions that a compaction handles in one transaction.
  flags: { default: [], description: 'Further flags for etcd, such as --unsafe-no-fsync.' }

files:
  - to: /usr/local/bin/etcdctl
    template: etcdctl.mustache
    on: control
  - to: /usr/local/bin/etcd-admin
    from: etcd-admin.sh

# etcd 3.4 runs on aarch64 only with this.
env:
  ETCD_UNSUPPORTED_ARCH: arm64

# The --initial flags count only on an empty disk. A leader sends a snapshot only to a follower that
# lags by more than the catch-up entries. A release ignores a variable that it does not know, where it
# would refuse the flag. It also refuses to be given both. 3.7 knows two of them only without
# EXPERIMENTAL, and 3.6 refuses both names together. grep tells them apart sooner than `etcd --version`.
start: |
  state=new
  cluster={{#members}}{{name}}=http://{{address}}:2380{{^last}},{{/last}}{{/members}}
  if [ -n "$TESTBED_ADDED" ]; then
    state=existing
    cluster=
    set -- $TESTBED_MEMBER_ADDRESSES
    for member in $TESTBED_MEMBERS; do
      cluster=${cluster:+$cluster,}replica-$member=http://$1:2380
      shift
    done
  fi
  prefix=ETCD_EXPERIMENTAL
  if [ {{snapshotCount}} -lt 5000 ] || [ {{compactionBatchLimit}} -ne 1000 ]; then
    knows() { LC_ALL=C grep -qaF "$1" "$(command -v etcd)"; }
    if ! knows experimental-compaction-batch-limit && knows compaction-batch-limit; then prefix=ETCD; fi
  fi
  set --{{#flags}} {{.}}{{/flags}}
  case $* in
    *catchup-entries*) ;;
    *) [ {{snapshotCount}} -ge 5000 ] || export ${prefix}_SNAPSHOT_CATCHUP_ENTRIES={{snapshotCount}} ;;
  esac
  case $* in
    *compaction-batch-limit*) ;;
    *) export ${prefix}_COMPACTION_BATCH_LIMIT={{compactionBatchLimit}} ;;
  esac
  exec etcd --name {{name}} --data-dir {{dataFolder}}/etcd \
    --listen-client-urls http://{{address}}:{{clientPort}},http://127.0.0.1:{{clientPort}} \
    --advertise-client-urls http://{{address}}:{{clientPort}} \
    --listen-peer-urls http://{{address}}:2380 \
    --initial-advertise-peer-urls http://{{address}}:2380 \
    --initial-cluster "$cluster" --initial-cluster-state $state \
    --heartbeat-interval {{heartbeatInterval}} --election-timeout {{electionTimeout}} --pre-vote{{^preVote}}=false{{/preVote}} \
    --snapshot-count {{snapshotCount}} --enable-grpc-gateway --logger zap "$@"

# This fails on a member that has no leader or cannot reach a majority.
health: exec http-request GET http://127.0.0.1:{{clientPort}}/health

# This asks for Raft's own state, since a call of `status` can panic a member that has just been removed.
role: |
  reply=$(http-request GET http://127.0.0.1:{{clientPort}}/debug/vars)
  case $reply in
    *'"raftState":"StateLeader"'*) echo leader ;;
    *'"lead":"'[1-9a-f]*) echo follower ;;
    *) echo candidate ;;
  esac

# After it has installed a snapshot, a member reports its old applied index until the next entry.
# A linearizable read shows that it has applied all that it had committed.
position: |
  reply=$(http-request POST http://127.0.0.1:{{clientPort}}/v3/maintenance/status '{}')
  applied=${reply#*\"raftAppliedIndex\":\"}
  applied=${applied%%\"*}
  committed=${reply#*\"raftIndex\":\"}
  committed=${committed%%\"*}
  if [ "$applied" != "$committed" ] &&
    http-request POST http://127.0.0.1:{{clientPort}}/v3/kv/range '{"key":"AA==","count_only":true}' >/dev/null; then
    applied=$committed
  fi
  echo "$applied"

digest: exec etcd-admin http://127.0.0.1:{{clientPort}} digest http://{{address}}:2380

checks:
  alarms: exec etcd-admin http://127.0.0.1:{{clientPort}} alarms

actions:
  compact: exec etcd-admin http://127.0.0.1:{{clientPort}} compact
  defragment: exec etcd-admin http://127.0.0.1:{{clientPort}} defragment
  transfer-leader:
    apply: exec etcd-admin http://127.0.0.1:{{clientPort}} transfer-leader
    target: leader

membership:
  add: exec etcd-admin http://127.0.0.1:{{clientPort}} add http://{{memberAddress}}:2380
  remove: exec etcd-admin http://127.0.0.1:{{clientPort}} remove http://{{memberAddress}}:2380
  newIdentity: true

# A member logs "added member" again at every restart, so changes are counted where they were asked for.
coverage:
  leader-elected: 'became leader at term'
  leader-transferred: '"msg":"leadership transfer finished"'
  leader-lost-quorum: 'stepped down to follower since quorum is not active'
  log-conflict: 'found conflict at index'
  snapshot-saved: '"msg":"saved snapshot( to disk)?"'
  snapshot-sent: '"msg":"sent database snapshot"'
  snapshot-installed: '"msg":"applied snapshot"'
  restarted-from-snapshot: '"msg":"(recovered v2 store from snapshot"|constructed a snapshot from WAL record","snapshot-index":[1-9])'
  compacted: '"msg":"finished scheduled compaction"'
  compaction-resumed: '"msg":"resume scheduled compaction"'
  defragmented: '"msg":"(defragmented|finished defragmenting directory)"'
  member-added: '"msg":"applied a configuration change through raft".*"ConfChangeAdd'
  member-removed: '"msg":"applied a configuration change through raft".*"ConfChangeRemove'

# A new member exits by design if it reaches no other member, or only one that lags.
logPatterns:
  fatal: '"level":"fatal"(?!.*"error":"(cannot fetch cluster info from peer urls|error validating peerURLs|incompatible with current running cluster))'

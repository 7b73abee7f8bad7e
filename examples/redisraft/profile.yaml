version: 1
name: redisraft
binaries: [redis-server, redisraft.so]
packages: [redis-tools, libssl3, libuv1]
replicas: { min: 3, max: 7 }
client: client.mjs
clientPort: 6379

parameters:
  maxLogSize:
    default: 64000000
    min: 1000
    vary: [2000, 20000]
    description: Bytes of Raft log at which a snapshot is taken.
  maxCacheSize:
    default: 8000000
    min: 1
    vary: [1000]
    description: Bytes of Raft log that are also kept in memory.
  followerProxy:
    default: 'no'
    choices: ['no', 'yes']
    vary: ['yes']
    description: Whether a follower forwards a command to the leader, in place of a redirect.
  electionTimeout: { default: 1000, min: 500, description: In milliseconds. }
  options: { default: [], description: 'Further arguments of the module, such as quorum-reads=no.' }

files:
  - { to: /usr/local/bin/redisraft-admin, from: admin.sh }

env:
  NODE: '{{address}}:{{clientPort}}'

# The module keeps the log and the snapshots, so Redis must save nothing by itself. Each new node draws an id.
start: |
  exec redis-server --bind {{address}} --port {{clientPort}} --protected-mode no --save '' --dbfilename snapshot.rdb \
    --loadmodule /usr/local/bin/redisraft.so addr="$NODE" raft-log-filename=raft.log loglevel=verbose \
    election-timeout={{electionTimeout}} request-timeout=200 follower-proxy={{followerProxy}} \
    raft-log-max-file-size={{maxLogSize}} raft-log-max-cache-size={{maxCacheSize}} {{options}}
join: exec redisraft-admin "$NODE" found {{#members}}{{address}}:{{clientPort}} {{/members}}

health: |
  info=$(redis-cli -e -h {{address}} raft.info)
  case $info in *state:up*is_voting:yes*leader_id:[1-9]*) ;; *) echo "$info" | sed -n 2,9p; exit 1 ;; esac
role: |
  case $(redis-cli -h {{address}} raft.info) in
    *role:leader*) echo leader ;;
    *role:follower*) echo follower ;;
    *role:candidate*) echo candidate ;;
    *) exit 1 ;;
  esac
position: redis-cli -h {{address}} raft.info | sed -n 's/^last_applied_index:\([0-9]*\).*/\1/p' | grep .
digest: exec redisraft-admin {{address}}:{{clientPort}} digest

actions:
  # Takes a snapshot and drops the log before it, so that a replica which is behind needs the snapshot.
  compact: exec redis-cli -e -h {{address}} raft.debug compact

# A new node is told to join once it runs. `add` only makes sure that no member has its address.
membership:
  remove: &remove exec redisraft-admin "$NODE" remove {{memberAddress}}:{{clientPort}}
  add: *remove
  promote: exec redisraft-admin "$NODE" join {{memberAddress}}:{{clientPort}}
  newIdentity: true

logPatterns:
  raft-panic: 'REDIS RAFT PANIC'

coverage:
  snapshot-taken: 'Snapshot created'
  snapshot-loaded: 'Loading RDB produced by'
  restored-at-start: 'snapshot LOADED'
  log-replayed: 'Log loaded, [1-9]'
  member-joined: 'Joined Raft cluster'

#!/bin/sh -e
# usage: redisraft-admin NODE digest | found NODE... | remove MEMBER | join MEMBER
# Each node is HOST:PORT. A step that is already done succeeds.
node=$1 verb=$2
shift 2

ask() {
  to=$1
  shift
  timeout 3 redis-cli -e -h "${to%:*}" -p "${to#*:}" "$@"
}

# Runs one command on that node alone. The client begins its own with RAFT, so none of those can bypass the log meanwhile.
locally() {
  [ "$(ask "$1" raft.config set raftize-all-commands no)" = OK ] || return
  status=0
  ask "$@" || status=$?
  ask "$1" raft.config set raftize-all-commands yes >/dev/null || :
  return $status
}

info() { info=$(ask "$1" raft.info); }
has() { case $info in *"$1"*) ;; *) return 1 ;; esac }
field() { printf '%s\n' "$info" | sed -n "s/^$1:\([-0-9]*\).*/\1/p"; }
ids_at() { printf '%s\n' "$info" | sed -n "s/^node[0-9]*:id=\([0-9]*\),.*,addr=${1%:*},port=${1#*:},.*/\1/p"; }

# Sets `leader` to the node that this one follows, and `info` to what that says.
find_leader() {
  leader=$node
  info "$node"
  has role:leader && return
  leader=$(printf '%s\n' "$info" | sed -n "s/^node[0-9]*:id=$(field leader_id),.*,addr=\(.*\),port=\([0-9]*\),.*/\1:\2/p")
  [ "$leader" ] && info "$leader" && has role:leader && return
  echo "$node knows no leader." >&2
  exit 1
}

# RAFT.NODE answers before its change is committed. A later entry that commits shows that it is, and that the leader is current.
commit() { ask "$leader" raft del redisraft-admin >/dev/null; }

remove() {
  find_leader
  if [ "$leader" = "$1" ]; then
    # A leader can neither remove itself nor hand over.
    locally "$leader" shutdown nosave
    echo "$1 led, and has been shut down." >&2
    exit 1
  fi
  for id in $(ids_at "$1"); do ask "$leader" raft.node remove "$id"; done
  commit
  # The second is for the entry that some versions append when the first has been applied.
  commit
  info "$leader"
  [ -z "$(ids_at "$1")" ] || { echo "$1 is still a member." >&2; exit 1; }
}

join() {
  info "$1"
  if has state:uninitialized; then
    find_leader
    # An earlier attempt may have left an id with this address.
    [ -z "$(ids_at "$1")" ] || remove "$1"
    ask "$1" raft.cluster join "$leader" "$node"
  fi
  voted=
  for _ in 1 2 3 4 5 6 7 8 9 10; do
    info "$1"
    if has is_voting:yes; then
      # The entry that gave it the vote is no later than this one.
      : "${voted:=$(field current_index)}"
      [ "$(field commit_index)" -lt "$voted" ] || return 0
    fi
    sleep 0.5
  done
  echo "$1 has no committed vote yet." >&2
  exit 1
}

case $verb in
  digest) locally "$node" debug digest ;;
  found)
    info "$node"
    if has state:uninitialized; then ask "$node" raft.cluster init; fi
    for member; do [ "$member" = "$node" ] || join "$member"; done
    ;;
  remove | join) "$verb" "$1" ;;
  *) echo "Unknown command: $verb" >&2; exit 2 ;;
esac

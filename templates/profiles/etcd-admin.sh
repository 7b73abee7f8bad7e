#!/bin/bash
# What the etcd profile asks of one member. It uses the JSON gateway of etcd 3.4 and later, because
# etcdctl takes a second to start on an emulated CPU. A request that fails ends it with status 2.
#
# usage: etcd-admin CLIENT_URL alarms|compact|defragment|transfer-leader
#        etcd-admin CLIENT_URL digest|add|remove PEER_URL
set -eu
export LC_ALL=C
own_url=$1

fail() {
  echo "$*" >&2
  exit 2
}

# Sets $reply. etcd 3.6 puts spaces between the fields of an answer, at random.
# usage: request PATH BODY [CLIENT_URL]
request() {
  reply=$(http-request POST "${3:-$own_url}/v3/$1" "$2") || fail "$1 failed: $reply"
  [[ $reply == '{'*'}' ]] || fail "$1 gave no answer: $reply"
  if [[ $reply == *', "'* ]]; then reply=$(tr -d ' ' <<<"$reply"); fi
}

# Sets $number to the first field of this name in $reply. The gateway leaves out a zero.
field() {
  number=0
  if [[ $reply =~ \"$1\":\"?(-?[0-9]+) ]]; then number=${BASH_REMATCH[1]}; fi
}

# Sets $members, by id, to the JSON of each member that the one at CLIENT_URL knows of, and $ids.
# usage: list_members [CLIENT_URL]
declare -A members
list_members() {
  request cluster/member/list '{}' "$@"
  members=()
  ids=()
  local rest=$reply pattern='\{"ID":"([0-9]+)"([^}]*)\}(.*)'
  while [[ $rest =~ $pattern ]]; do
    members[${BASH_REMATCH[1]}]=${BASH_REMATCH[2]}
    ids+=("${BASH_REMATCH[1]}")
    rest=${BASH_REMATCH[3]}
  done
  ((${#ids[@]} > 0)) || fail "no members are listed: $reply"
}

# Sets $member to the id of the member at this peer URL, or to nothing. A member lists only what it
# has applied, and a linearizable read makes it apply all that is committed.
find_member() {
  request kv/range '{"key":"AA==","count_only":true}'
  list_members
  for member in "${ids[@]}"; do
    if [[ ${members[$member]} == *"\"$1\""* ]]; then return; fi
  done
  member=
}

# Sets $reply to the answer at PEER_URL to a call that the gateway of 3.4 lacks. It reads only as much as
# the answer announces: the peer port often takes 5 s to close a connection, and http-request waits for that.
peer_hash() {
  local server=${1#http://} name value length=65536
  exec 3<>"/dev/tcp/${server%:*}/${server##*:}" || fail "cannot connect to $1"
  printf 'GET /members/hashkv HTTP/1.0\r\nContent-Length: 2\r\n\r\n{}' >&3
  while IFS=$' \r' read -r -t 10 name value <&3 && [[ -n $name ]]; do
    if [[ $name == Content-Length: ]]; then length=$((value)); fi
  done
  reply=
  read -r -t 10 -N "$length" reply <&3 || : # The caller checks that it is whole.
  exec 3<&-
}

# etcd's own hash covers the history since the last compaction. The checksum covers what a client
# reads, which also depends on the index in memory.
digest() {
  local revision compacted history content names
  peer_hash "$1"
  [[ $reply == '{"header":{"revision":'*'}' ]] || fail "hashkv gave no answer: $reply"
  field revision && revision=$number
  field compact_revision && compacted=$number
  field hash && history=$number
  request kv/range \
    "{\"key\":\"AA==\",\"range_end\":\"AA==\",\"serializable\":true,\"limit\":10000,\"revision\":$revision}"
  field count
  # With no key left, etcd also hashes what compaction may remove, and releases differ in what it does.
  ((number > 0)) || history=none
  content=$(cut -d '}' -f 2- <<<"$reply" | cksum)
  list_members
  printf -v names '%x,' "${ids[@]}"
  echo "revision=$revision compacted=$compacted keys=$number content=${content%% *} history=$history members=${names%,}"
}

# A full disk raises an alarm too, and is no defect.
alarms() {
  request maintenance/alarm '{"action":"GET"}'
  [[ $reply == *'"CORRUPT"'* ]] || return 0
  echo "etcd has raised the alarm CORRUPT: $reply"
  exit 1
}

compact() {
  request kv/range '{"key":"AA==","serializable":true}'
  field revision
  request kv/compaction "{\"revision\":$number,\"physical\":true}"
}

defragment() { request maintenance/defragment '{}'; }

# To a voter that has started. etcd refuses this on a follower.
transfer_leader() {
  local id others=()
  list_members
  field member_id
  for id in "${ids[@]}"; do
    if [[ $id != "$number" && ${members[$id]} == *clientURLs* && ${members[$id]} != *isLearner* ]]; then
      others+=("$id")
    fi
  done
  ((${#others[@]} > 0)) || fail 'there is no other voter'
  request maintenance/transfer-leadership "{\"targetID\":\"${others[RANDOM % ${#others[@]}]}\"}"
}

# A new member asks any other for its id. One that lags could tell it that of its predecessor at the
# same URL, which it would keep for good. So it is not added until all the others list it.
add() {
  local id url urls=()
  find_member "$1"
  if [[ -z $member ]]; then
    request cluster/member/add "{\"peerURLs\":[\"$1\"]}"
    find_member "$1"
    [[ -n $member ]] || fail "$1 was added, but is not listed: $reply"
  fi
  for id in "${ids[@]}"; do
    if [[ $id != "$member" && ${members[$id]} =~ \"clientURLs\":\[\"([^\"]+) ]]; then
      urls+=("${BASH_REMATCH[1]}")
    fi
  done
  for url in "${urls[@]}"; do
    list_members "$url"
    [[ -v members[$member] ]] || fail "$url does not list the new member yet"
  done
}

remove() {
  find_member "$1"
  if [[ -n $member ]]; then request cluster/member/remove "{\"ID\":\"$member\"}"; fi
}

case $2 in
  digest) digest "$3" ;;
  alarms) alarms ;;
  compact) compact ;;
  defragment) defragment ;;
  transfer-leader) transfer_leader ;;
  add) add "$3" ;;
  remove) remove "$3" ;;
  *) fail "unknown command: $2" ;;
esac

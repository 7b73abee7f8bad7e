#!/bin/bash
# Prints `leader` or `follower` for one dqlite node. It speaks the wire protocol itself, because
# the dqlite shell takes a second to start on an emulated CPU, and waits while there is no leader.
#
# usage: dqlite-role ADDRESS PORT
set -e
export LC_ALL=C
exec 3<>"/dev/tcp/$1/$2"

# Three little-endian words: protocol version 1; the header of a request of type 0 ("who leads?")
# with a body of one word; that body, which is unused.
printf '\1\0\0\0\0\0\0\0\1\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0' >&3

# The reply is a header word, the leader's id, then its address, which ends in a zero byte.
for _ in {1..16}; do IFS= read -r -t 5 -d '' -n 1 _ <&3; done
read -r -t 5 -d '' leader <&3
if [[ $leader == "$1:$2" ]]; then echo leader; else echo follower; fi

#!/bin/sh
# Takes the place of boot.sh in a payload of only the testbed's own files, for a running guest of
# another release. The `deploy` verb of every release runs it. It leaves the service alone.
set -eu
umask 022
payload=${0%/*}
lib=/usr/local/lib/testbed

install -m 644 "$payload"/lib/* "$lib/"
while read -r file mode owner destination; do
  install -D -m "$mode" -o "$owner" -g "$owner" "$payload/files/$file" "$destination"
done <"$payload/manifest"
sync -f "$lib"
testbed-guest scripts-updated
# The agent holds the verbs that it started with.
exec testbed-guest agent-restart

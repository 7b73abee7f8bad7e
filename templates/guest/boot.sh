#!/bin/sh
# Runs from the seed at every boot, on both kinds of image: installs the payload if it is new to
# this guest, then lets the installed scripts bring the guest up.
set -eu
umask 022
export PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
payload=${0%/*}
lib=/usr/local/lib/testbed
trap '[ $? -eq 0 ] || echo "testbed: boot failed: installing the payload"' EXIT

install_payload() {
  rm -rf "$lib"
  mkdir -p "$lib" /var/lib/testbed
  cp "$payload"/lib/* "$lib/"
  chmod 644 "$lib"/*
  while read -r file mode owner destination; do
    install -D -m "$mode" -o "$owner" -g "$owner" "$payload/files/$file" "$destination"
  done <"$payload/manifest"
  # The stamp comes last, so that a power cut before it means a new install, never half of one.
  sync
  echo "$stamp" >"$lib/stamp"
}

read -r stamp <"$payload/stamp"
installed=
if [ -s "$lib/stamp" ]; then read -r installed <"$lib/stamp"; fi
[ "$installed" = "$stamp" ] || install_payload
exec /usr/local/bin/testbed-guest boot

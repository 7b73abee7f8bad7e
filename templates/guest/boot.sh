#!/bin/sh
# Runs from the seed at every boot, on both kinds of image: installs the payload if it is new to
# this guest, then lets the installed scripts bring the guest up.
#
# `boot.sh deploy` only installs, and leaves the stamp alone: the guest may still have its older seed,
# which a reboot must not install again. `boot.sh move` does that for files that seed.sh has staged.
set -eu
umask 022
export PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
payload=${0%/*} how=${1:-boot}
lib=/usr/local/lib/testbed
trap '[ $? -eq 0 ] || echo "testbed: boot failed: installing the payload"' EXIT

install_payload() {
  mkdir -p "$lib" /var/lib/testbed
  rm -f "$lib"/command-*
  install -m 644 "$payload"/lib/* "$lib/"
  while read -r file mode owner destination; do
    if [ "$how" = move ]; then
      [ -d "${destination%/*}/" ] || mkdir -p "${destination%/*}"
      mv -fT "$payload/files/$file" "$destination"
    else
      install -D -m "$mode" -o "$owner" -g "$owner" "$payload/files/$file" "$destination"
    fi
  done <"$payload/manifest"
  sync
}

if [ "$how" != boot ]; then
  install_payload
  exit
fi

read -r stamp <"$payload/stamp"
installed=
# A power cut may have left zeros in it, and no end of line.
if [ -s "$lib/stamp" ]; then read -r installed <"$lib/stamp" || :; fi
if [ "$installed" != "$stamp" ]; then
  install_payload
  # The stamp comes last, so that a power cut before it means a new install, never half of one.
  echo "$stamp" >"$lib/stamp"
fi
exec sh /usr/local/bin/testbed-guest boot

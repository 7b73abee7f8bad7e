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
# The mode that marks a file of the payload as the tar of a folder, and the list of what those held.
folder=40755
unpacked=/var/lib/testbed/unpacked
trap '[ $? -eq 0 ] || echo "testbed: boot failed: installing the payload"' EXIT

install_payload() {
  mkdir -p "$lib" /var/lib/testbed
  rm -f "$lib"/command-*
  install -m 644 "$payload"/lib/* "$lib/"
  remove_dropped
  while read -r file mode owner destination; do
    if [ "$mode" = "$folder" ]; then
      mkdir -p "$destination"
      gnu_tar -C "$destination" --no-overwrite-dir --warning=no-timestamp -xf "$payload/files/$file"
    elif [ "$how" = move ]; then
      [ -d "${destination%/*}/" ] || mkdir -p "${destination%/*}"
      mv -fT "$payload/files/$file" "$destination"
    else
      install -D -m "$mode" -o "$owner" -g "$owner" "$payload/files/$file" "$destination"
    fi
  done <"$payload/manifest"
  sync
}

# Removes what an earlier payload's folders held and this one's do not. What the service or a package
# has put beside it stays.
remove_dropped() {
  archives=
  while read -r file mode _; do
    [ "$mode" != "$folder" ] || archives=yes
  done <"$payload/manifest"
  [ -n "$archives" ] || [ -s "$unpacked" ] || return 0
  while read -r file mode _ destination; do
    [ "$mode" = "$folder" ] || continue
    gnu_tar --quoting-style=literal -tf "$payload/files/$file" | sed "s|^\.|$destination|"
  done <"$payload/manifest" >"$unpacked.new"
  if [ -s "$unpacked" ]; then
    # Backwards, so that a folder comes after what it holds. One that is not empty then stays.
    /bin/grep -avxFf "$unpacked.new" "$unpacked" | /usr/bin/tac |
      /usr/bin/xargs -rd '\n' /bin/rm -df -- 2>/dev/null || :
  fi
  mv -f "$unpacked.new" "$unpacked"
}

# A lean guest boots in busybox's shell, which would use its own tar.
gnu_tar() { LC_ALL=C /bin/tar "$@"; }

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

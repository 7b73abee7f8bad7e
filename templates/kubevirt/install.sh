# shellcheck shell=sh
# Reads a guest's payload from standard input as a gzipped tar, and installs it. The service is left
# stopped, so that no replica starts before all have their new layout.
set -eu
# The install of an interrupted bootstrap may still be running.
exec 7>/run/testbed-install.lock
flock 7
staging=$(mktemp -d)
trap 'rm -rf "$staging"' EXIT
trap 'exit 1' HUP INT PIPE TERM
tar -C "$staging" --no-same-owner -mxzf -
sh "$staging/payload/boot.sh" deploy
/usr/local/bin/testbed-guest lane-installed

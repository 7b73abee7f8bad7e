#!/bin/sh
# Prints the address of Debian's archive: DEBIAN_MIRROR, or else where this host's apt gets it.
set -eu
if [ -n "${DEBIAN_MIRROR-}" ]; then exec echo "$DEBIAN_MIRROR"; fi
# shellcheck disable=SC2016 # Apt expands this.
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | head -n 1)
if [ -z "$mirror" ]; then
  echo "Apt knows no Debian archive here. Run apt-get update, or set DEBIAN_MIRROR." >&2
  exit 1
fi
echo "$mirror"

# shellcheck shell=sh
# Writes a file or folder as a tar, whose one top entry has the last name of its real path.
#
# usage: send.sh PATH
set -eu
die() {
  printf '%s\n' "$*" >&2
  exit 1
}

[ -e "$1" ] || die "there is no $1"
path=$(realpath -- "$1")
[ "$path" != / ] || die 'name a folder below /'
[ -f "$path" ] || [ -d "$path" ] || die "$1 is not a file or a folder"
# 1 means that a file changed while it was read.
tar -C "${path%/*}/" --hard-dereference --warning=no-file-changed -cf - "./${path##*/}" || [ $? -eq 1 ]

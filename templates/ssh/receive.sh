# shellcheck shell=sh
# Unpacks the tar on standard input into a staging folder, prints `staged`, and uses it only if the
# caller then answers `commit`. So a caller that was killed while sending changes nothing.
#
# usage: receive.sh copy ENTRY DESTINATION NAME file|folder
#        receive.sh deploy
set -eu
umask 022
staging=
trap '[ -z "$staging" ] || rm -rf -- "$staging"' EXIT
trap 'exit 1' HUP PIPE TERM

die() {
  printf '%s\n' "$*" >&2
  exit 1
}

stage_in() { staging=$(mktemp -d -- "$1/.testbed-copy.XXXXXX"); }

# The host pads the archive to whole records, so tar reads nothing that follows it.
unpack() { tar -C "$staging" --no-same-owner -Bmxf -; }

confirm() {
  echo staged
  read -r answer && [ "$answer" = commit ] || exit 1
}

is_absent() { [ ! -e "$1" ] && [ ! -L "$1" ]; }
is_folder() { [ -d "$1" ] && [ ! -L "$1" ]; }
is_file() { [ -f "$1" ] && [ ! -L "$1" ]; }

# Moves what is new into a folder, and writes over what is there with cp. Its -f replaces a program
# that is running.
merge() (
  from=$1 to=$2
  set --
  for entry in "$from"/* "$from"/.[!.]* "$from"/..?*; do
    if is_absent "$entry"; then continue; fi
    if is_absent "$to/${entry##*/}"; then set -- "$@" "$entry"; fi
  done
  [ $# -eq 0 ] || mv -t "$to" -- "$@"
  set --
  for entry in "$from"/* "$from"/.[!.]* "$from"/..?*; do
    if is_folder "$entry" && is_folder "$to/${entry##*/}"; then
      merge "$entry" "$to/${entry##*/}"
    elif ! is_absent "$entry"; then
      set -- "$@" "$entry"
    fi
  done
  [ $# -eq 0 ] || cp -Rf -t "$to" -- "$@"
)

# Root may not follow the user's symlinks in /tmp, but it may read them.
follow() {
  [ -L "$destination" ] || return 0
  real=$(realpath -e -- "$destination" 2>/dev/null) || die "$destination is a dangling symlink"
  destination=$real
}

# As with cp, an existing folder gets the copy inside it, as NAME.
copy() {
  destination=$2
  follow
  if [ -d "$destination" ]; then destination=${destination%/}/$3; fi
  if [ "$4" = file ]; then follow; fi
  case $destination in */) die "there is no folder $2" ;; /*) ;; *) destination=./$destination ;; esac
  parent=${destination%/*}/
  [ -d "$parent" ] || die "there is no folder ${parent%/}"
  if [ "$4" = folder ] && ! is_absent "$destination" && ! is_folder "$destination"; then
    die "cannot overwrite the file $destination with a folder"
  fi
  if [ "$4" = file ] && [ -d "$destination" ]; then
    die "cannot overwrite the folder $destination with a file"
  fi
  # On the destination's file system, the copy lands by a rename: at once, and whole.
  beside=
  if is_absent "$destination" || is_file "$destination" || is_folder "$destination"; then
    if stage_in "$parent" 2>/dev/null; then beside=yes; fi
  fi
  [ -n "$beside" ] || stage_in /var/tmp
  unpack
  staged=$staging/$1
  if [ -k "$parent" ]; then owner=allocdb:allocdb; else owner=$(stat -Lc %u:%g -- "$parent"); fi
  rename=
  if is_absent "$destination"; then
    rename=yes
  elif [ -n "$beside" ] && is_file "$destination" && [ "$(stat -c %h -- "$destination")" = 1 ]; then
    rename=yes owner=$(stat -c %u:%g -- "$destination")
  fi
  chown -hR "$owner" "$staged"
  if [ -n "$rename" ] && [ -e "$destination" ]; then chmod --reference="$destination" "$staged"; fi
  confirm
  if [ -n "$rename" ] && mv -T -- "$staged" "$destination" 2>/dev/null; then return; fi
  if [ -d "$destination" ]; then
    merge "$staged" "$destination"
  elif [ -f "$destination" ]; then
    cp -fT -- "$staged" "$destination"
  else
    # Without -f, which would unlink a device that cannot be opened.
    cp -RT -- "$staged" "$destination"
  fi
}

deploy() {
  stage_in /var/tmp
  unpack
  confirm
  sh "$staging/payload/boot.sh" deploy
}

"$@"

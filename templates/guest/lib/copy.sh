# shellcheck shell=sh
# Files to and from the host, as a tar on standard input or output.

# Makes a new folder, $staging, which goes when the script ends.
make_staging() {
  staging=$(mktemp -d /var/tmp/testbed.XXXXXX)
  trap 'rm -rf "$staging"' EXIT
}

# usage: send PATH. The archive's one top entry has the last name of the path.
verb_send() {
  [ -e "$1" ] || die "there is no $1"
  path=$(realpath -- "$1")
  [ "$path" != / ] || die 'name a folder below /'
  tar -C "${path%/*}/" --warning=no-file-changed -cf - "./${path##*/}" || [ $? -eq 1 ]
}

# usage: receive ENTRY DESTINATION NAME. As with cp, an existing folder gets the copy inside it, as NAME.
verb_receive() {
  destination=$2
  if [ -d "$destination" ]; then destination=$destination/$3; fi
  case $destination in */) die "there is no folder $2" ;; esac
  parent=$(dirname -- "$destination")
  [ -d "$parent" ] || die "there is no folder $parent"
  make_staging
  tar -C "$staging" --no-same-owner -mxf -
  if [ -k "$parent" ]; then owner=allocdb:allocdb; else owner=$(stat -Lc %u:%g -- "$parent"); fi
  chown -hR "$owner" "$staging/$1"
  # Unlinking first lets a program be replaced while it runs.
  cp -aT --remove-destination -- "$staging/$1" "$destination"
}

verb_deploy() {
  make_staging
  tar -C "$staging" --no-same-owner -mxf -
  sh "$staging/payload/boot.sh" deploy
}

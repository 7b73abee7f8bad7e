# shellcheck shell=sh
# Room for what goes to the host. The scripts behind `cp` and `deploy` are in templates/ssh.

# Makes a new folder, $staging, which goes when the script ends.
make_staging() {
  staging=$(mktemp -d /var/tmp/testbed.XXXXXX)
  trap 'rm -rf "$staging"' EXIT
}

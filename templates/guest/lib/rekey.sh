# shellcheck shell=sh
# Makes a guest from the cache a workspace's own. It has booted from a seed with throwaway keys, and
# is left as if it had booted from the workspace's. Arguments are in the form of printf's %b.

# Before the guest is cached. usage: rekey-prepare PROGRAM
verb_rekey_prepare() {
  printf %b "$1" >"$LIB/reseed"
  chmod 700 "$LIB/reseed"
  "$LIB/reseed" </dev/urandom
}

# usage: rekey RANDOM STAMP HOST-KEY PUBLIC-HOST-KEY AUTHORIZED-KEYS KNOWN-HOSTS [CONTROL-KEY]
verb_rekey() {
  if [ "$IMAGE" = lean ]; then
    read -r server </run/dropbear.pid
    kill -KILL "$server"
  fi
  # The kernel would take up to a minute to use what is written here.
  printf %b "$1" >/dev/urandom
  "$LIB/reseed" </dev/urandom

  # The files are there already, and keep their owners and modes.
  printf %b "$3" >/etc/ssh/ssh_host_ed25519_key
  if [ "$IMAGE" = cloud ]; then printf %b "$4" >/etc/ssh/ssh_host_ed25519_key.pub; fi
  printf %b "$5" >/home/allocdb/.ssh/authorized_keys
  printf %b "$6" >"$LIB/known_hosts"
  if [ "$ID" -eq 0 ]; then printf %b "$7" >/var/lib/allocdb-qemu/id_ed25519; fi

  if [ "$IMAGE" = lean ]; then
    retry 300 [ ! -d "/proc/$server" ] || die 'the SSH server does not end'
    # The agent ignores signals that a user's session must not.
    lean_start_ssh /usr/bin/env --default-signal
  else
    systemctl try-restart ssh.service 2>/dev/null || systemctl try-restart sshd.service
  fi
  # As in boot.sh, the stamp comes last. Without it, the next boot installs the workspace's seed.
  sync
  printf %b "$2" >"$LIB/stamp"
}

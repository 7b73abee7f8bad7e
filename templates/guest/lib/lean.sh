# shellcheck shell=sh disable=SC2154 # Helpers of the other files set variables.
# The host name, networks and SSH server of a lean guest. Cloud-init sees to these on a cloud image.

lean_set_up() {
  # `tsc=reliable` has turned off the kernel's own check.
  clock_check_rate
  printf %s "$NAME" >/proc/sys/kernel/hostname
  ip link set lo up
  lean_interface mgmt0 "$MANAGEMENT_MAC" "$MANAGEMENT_ADDRESS"
  lean_interface cluster0 "$CLUSTER_MAC" "$CLUSTER_ADDRESS"
  if [ -n "$UPLINK_MAC" ]; then lean_interface uplink0 "$UPLINK_MAC" 10.0.2.15; fi
  if [ -n "$UPLINK_OPEN" ]; then
    ip route add default via 10.0.2.2
    echo 'nameserver 10.0.2.3' >/etc/resolv.conf
  fi
  lean_start_ssh command
}

# usage: lean_start_ssh WRAPPER...
lean_start_ssh() {
  dropbearconvert openssh dropbear /etc/ssh/ssh_host_ed25519_key "$RUN/host-key" 2>/dev/null
  raise_limits
  "$@" dropbear -s -w -r "$RUN/host-key" -W 1048576
}

lean_interface() {
  find_by address "$2" /sys/class/net/* || die "no interface has the address $2"
  ip link set "$found" name "$1" up
  ip addr add "$3/24" dev "$1"
}

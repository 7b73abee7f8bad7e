# shellcheck shell=sh
# The cluster interface of a replica, and the control guest's view of the others.

# Like AllocDB's own flag of this name, it outlasts a reboot.
FAULTS=$STATE/cluster-faults.txt

network_set_up() {
  # A service must be able to bind its cluster address while the interface is down.
  echo 1 >/proc/sys/net/ipv4/ip_nonlocal_bind
  if network_is_isolated; then network_isolate; fi
}

# A program that names no interface for a multicast group or a broadcast gets the cluster network,
# where faults act. The kernel drops these routes when the interface goes down, and systemd-networkd
# drops any that it did not make, unless they are marked as the kernel's.
network_route_groups() {
  ! network_is_isolated || return 0
  # On a cloud image, the boot does not wait for this interface.
  [ "$IMAGE" = lean ] || retry 600 ip link set cluster0 up
  for group in 224.0.0.0/4 255.255.255.255/32; do ip route replace "$group" dev cluster0 proto kernel; done
  # IPv6 has such a route for each interface, in the table `local`. Not every kernel has IPv6.
  ip -6 route replace ff00::/8 dev cluster0 table 255 metric 1 proto kernel 2>/dev/null || :
}

# A service that names its peers must meet the network faults, so on a replica the names lead to the
# cluster network. On the control guest they lead to the management network, which no fault touches.
network_name_guests() {
  if [ "$ID" -eq 0 ]; then subnet=${MANAGEMENT_ADDRESS%.*}; else subnet=${CLUSTER_ADDRESS%.*}; fi
  end='
'
  before='' after=''
  while IFS= read -r entry || [ -n "$entry" ]; do
    before=$before$entry$end
    case $entry in
      *' allocdb-control' | *' allocdb-replica-'[0-9]) ;;
      *) after=$after$entry$end ;;
    esac
  done </etc/hosts
  # A power cut may have left nothing but zeros in it.
  case $after in *localhost*) ;; *) after="127.0.0.1 localhost$end$after" ;; esac
  after="$after$subnet.10 allocdb-control$end"
  for peer in $REPLICAS; do after="$after$subnet.$((10 + peer)) allocdb-replica-$peer$end"; done
  [ "$after" != "$before" ] || return 0
  printf %s "$after" >/etc/hosts.new
  mv /etc/hosts.new /etc/hosts
}

network_is_isolated() { [ -s "$FAULTS" ]; }

network_isolate() {
  echo "replica.$ID.network=isolated" >"$FAULTS"
  sync "$FAULTS"
  ip link set cluster0 down
}

network_heal() {
  : >"$FAULTS"
  sync "$FAULTS"
  ip link set cluster0 up
  # systemd-networkd takes the address off an interface that is down, and is slow to put it back.
  ip addr add "$CLUSTER_ADDRESS/24" dev cluster0 2>/dev/null || :
  network_route_groups
}

# Prints those of the addresses that do not answer. Not every image has ping, but every kernel
# refuses a connection to a closed port, and that takes a round trip.
verb_unreachable() {
  # shellcheck disable=SC2016 # For the inner shell.
  answers=$(LC_ALL=C timeout 60 bash -c 'for to; do : <"/dev/tcp/$to/9" && echo "$to/9: Connection refused"; done' - "$@" 2>&1) || :
  for to; do
    case $answers in *"$to/9: Connection refused"*) ;; *) echo "$to" ;; esac
  done
}

# For a replica that is unresponsive. With no shared connection and no ARP entry to trust, a verb
# learns in seconds that it is not there.
verb_forget() {
  ip neigh flush to "${MANAGEMENT_ADDRESS%.*}.$((10 + $1))" 2>/dev/null || :
  ssh -F "$LIB/ssh_config" -O exit "replica-$1" 2>/dev/null || :
}

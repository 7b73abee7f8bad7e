#!/bin/sh
# Runs in a new network namespace, and makes it a pod network that leads nowhere else: a bridge with
# the helper pod's address, a tap for each of four guests, and DHCP for those in FOLDER/dhcp-hosts.
#
# usage: pod-network.sh FOLDER
set -eu
export PATH="$PATH:/usr/sbin:/sbin"
[ ! -d /proc/sys/net/ipv6 ] || echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6
ip link set lo up
ip link add pods type bridge mcast_snooping 0
ip address add 10.244.0.1/16 dev pods
ip link set pods up
for guest in 0 1 2 3; do
  ip tuntap add "tap$guest" mode tap
  ip link set "tap$guest" master pods up
done
exec dnsmasq --no-daemon --conf-file=/dev/null --no-resolv --no-hosts --no-ping --leasefile-ro \
  --dhcp-authoritative --dhcp-range=10.244.0.0,static,255.255.0.0,infinite \
  --dhcp-hostsfile="$1/dhcp-hosts" 2>"$1/dhcp.log"

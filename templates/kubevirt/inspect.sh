# shellcheck shell=sh
# What `kubevirt bootstrap` must know of a guest before it changes anything, as key=value lines.
set -eu
echo "arch=$(uname -m)"
echo "addresses=$(hostname -I)"
read -r type key _ </etc/ssh/ssh_host_ed25519_key.pub
echo "host_key=$type $key"
if grep -qsx data /sys/block/vd*/serial; then echo data_disk=yes; fi

#!/bin/sh
# Gives one of GitHub's runners QEMU and, on Linux, the use of KVM.
set -eu
if [ "$(uname -s)" = Darwin ]; then exec brew install qemu; fi

sudo apt-get update
sudo apt-get install -y --no-install-recommends qemu-system-x86 qemu-utils ovmf genisoimage

# Joining the kvm group would take a new login, which a job cannot do.
echo 'KERNEL=="kvm", MODE="0666"' | sudo tee /etc/udev/rules.d/99-kvm.rules
sudo udevadm control --reload-rules
sudo udevadm trigger --settle --name-match=kvm

# shellcheck shell=sh
# Runs in a Debian image, and gives it the habits of Ubuntu's: sshd starts on its first connection,
# names go through systemd-resolved, and the boot waits for the network.
systemctl disable ssh.service
systemctl enable ssh.socket systemd-resolved.service systemd-networkd-wait-online.service
ln -sf ../run/systemd/resolve/stub-resolv.conf /etc/resolv.conf
mkdir -p /etc/systemd/resolved.conf.d
printf '[Resolve]\nLLMNR=no\nMulticastDNS=no\n' >/etc/systemd/resolved.conf.d/no-multicast.conf

#!/bin/sh
# Makes uutils the coreutils of a lean guest, and sudo-rs its sudo, as on Ubuntu 25.10.
# Standard input is a tar of their unpacked Debian packages, with the libraries that those need.
set -eu
tar -C / --keep-directory-symlink --no-same-owner -xf -
ldconfig
printf '%s required pam_permit.so\n' account session >>/etc/pam.d/sudo
printf '%s\n' 'Defaults secure_path="/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin"' \
  'root ALL=(ALL:ALL) ALL' 'allocdb ALL=(ALL) NOPASSWD:ALL' >/etc/sudoers
busybox chmod 4755 /usr/lib/cargo/bin/sudo
busybox ln -sf /usr/lib/cargo/bin/sudo /usr/bin/sudo
for tool in /usr/lib/cargo/bin/coreutils/*; do
  tool=/usr/bin/${tool##*/}
  if [ -e "$tool" ] && [ ! -L "$tool" ]; then busybox ln -sf coreutils "$tool"; fi
done

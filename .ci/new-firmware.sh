#!/bin/sh
# Unpacks Debian 13's UEFI firmware for x86_64 into FOLDER, on any release of Debian, and prints the
# value for NEW_FIRMWARE_DIR. Installs nothing, and leaves the host's apt as it is.
#
# usage: new-firmware.sh FOLDER
set -eu
mirror=$(sh "${0%/*}/../test/hosts/mirror.sh")
mkdir -p "$1/lists/partial"
cd "$1"
echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror trixie main" >sources.list

apt() {
  apt-get -q -o Dir::Etc::SourceList="$PWD/sources.list" -o Dir::Etc::SourceParts=- \
    -o Dir::State::Lists="$PWD/lists" -o Dir::State::status=/dev/null -o Dir::Cache="$PWD" \
    -o Acquire::Languages=none -o APT::Sandbox::User="$(id -un)" "$@" >&2
}
apt update --error-on=any
apt download ovmf
dpkg-deb -x ovmf_*.deb .
echo "$PWD/usr/share"

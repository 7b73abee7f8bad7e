# shellcheck shell=sh
# Runs in a Debian image, and makes sudo-rs and uutils the defaults, as they are from Ubuntu 25.10 on.
ln -sf "$(command -v sudo-rs)" /usr/bin/sudo
for tool in /usr/lib/cargo/bin/coreutils/*; do
  case ${tool##*/} in
    # Ubuntu keeps these from GNU.
    cp | mv | rm) ;;
    *) if [ -e "/usr/bin/${tool##*/}" ]; then cp -sf "$tool" /usr/bin/; fi ;;
  esac
done

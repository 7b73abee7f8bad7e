# shellcheck shell=sh
# Saves a client program from standard input, whole and safe from a power cut.
#
# usage: install.sh NAME BYTES
set -e
folder=$HOME/.testbed-client
rm -rf "$folder"
mkdir "$folder"
head -c "$2" >"$folder/$1"
if [ "$(wc -c <"$folder/$1")" -ne "$2" ]; then
  echo "only a part of it arrived" >&2
  exit 1
fi
chmod +x "$folder/$1"
sync "$folder/$1" "$folder" "$HOME"

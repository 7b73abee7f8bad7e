# shellcheck shell=sh
# Runs for as long as a connection, and reads the ids of its open commands, a line at each change.
# The input ends when the connection or the supervisor dies, and those commands then have no caller.
#
# $END_COMMANDS is the text of end-commands.sh.
open=
while read -r line; do open=$line; done
# shellcheck disable=SC2086 # A list of numbers.
[ -z "$open" ] || exec sudo sh -c "$END_COMMANDS" end-commands $open >/dev/null 2>&1

# shellcheck shell=sh disable=SC2034 # The host appends the line that uses $setsid.
# Runs in the login shell ahead of a command, with built-ins only. It tells the host the command's
# process id, and has the command lead a session of its own. OpenSSH has made one. Dropbear has not,
# and there a command's `kill 0` would end the connection and every other command on it.
echo "testbed-command-pid=$$"
setsid=setsid
kill -0 -$$ 2>/dev/null && setsid=

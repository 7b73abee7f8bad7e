# shellcheck shell=bash
# Read for commands that come over SSH too, and dropbear's own PATH lacks /usr/local/bin.
export PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin
PS1='\u@\h:\w\$ '

#!/bin/sh
# OpenSSH's ProxyCommand. SSH runs from end to end, so the helper pod needs no key for it.
#
# usage: proxy.sh ADDRESS PORT KUBECTL-EXEC-COMMAND...
set -eu
address=$1 port=$2
shift 2
exec "$@" -- python3 -c "$(cat "${0%/*}/relay.py")" "$address" "$port"

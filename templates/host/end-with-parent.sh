#!/bin/sh
# Becomes COMMAND, and ends it if the process OWNER dies first, as after a SIGKILL.
#
# usage: end-with-parent.sh OWNER COMMAND...
owner=$1
shift
(
  while kill -0 "$owner" && kill -0 $$; do sleep 1; done
  kill -0 "$owner" || kill $$
) </dev/null >/dev/null 2>&1 &
exec "$@"

# shellcheck shell=sh
# Becomes a client program. The host puts the program's environment, its name and its arguments
# before this text, which uses built-ins only, since a program is restarted often.
#
# $spare_kib is the memory that must be available for it to start.
if [ "${spare_kib:-0}" -gt 0 ] && [ -r /proc/meminfo ]; then
  while read -r field kib _; do
    [ "$field" = MemAvailable: ] || continue
    [ "$kib" -lt "$spare_kib" ] || break
    echo "the guest has too little memory for another spare client" >&2
    exit 1
  done </proc/meminfo
fi
# A guest that runs out of memory must lose a client, and not the service.
{ echo 1000 >/proc/self/oom_score_adj; } 2>/dev/null
program=$HOME/.testbed-client/$1
shift
exec "$program" "$@"

# shellcheck shell=sh disable=SC2154 # Helpers of the other files set variables.
# Why a service is not healthy, as the sections of an error message.

verb_diagnose() {
  if has_command health; then
    status=0
    output=$(run_command health 2>&1) || status=$?
    echo "Its health command exits with $status, and prints:"
    printf '%s\n' "$output" | excerpt
  fi
  if [ -z "$PROCESSES" ]; then diagnose_file "Its service's log" "$LOG"; else diagnose_processes; fi
  for file in $COLLECT; do
    [ "$file" = "$LOG" ] || diagnose_file "Its file $file" "$file"
  done
}

# One that says much would push the last words of another out of the log's end.
diagnose_processes() {
  for each in $PROCESSES; do
    process_state "$each"
    echo "The log of its process $each ($state) ends:"
    sed -n "s/^\[$each\]://p" "$LOG" | excerpt
  done
  echo 'The rest of its log ends:'
  sed '/^\[[a-z0-9_-]*\]:/d' "$LOG" | without_assertions | excerpt
}

# usage: diagnose_file HEADING FILE
diagnose_file() {
  if [ -f "$2" ]; then
    echo "$1 ends:"
    without_assertions <"$2" | excerpt
  else
    echo "$1 does not exist."
  fi
}

# These would push the service's last words out of an excerpt.
without_assertions() { tail -c 4000000 | sed '/^--- testbed: sdk:/d; s/--- testbed: sdk:.*//'; }

# The last lines of standard input, indented.
excerpt() {
  tail -c 4000 | tr -d '\000' | tail -n 15 |
    awk 'NF { any = 1 } any { print "  | " $0 } END { if (!any) print "  | (empty)" }'
}

# shellcheck shell=sh
# Why a service is not healthy, as the sections of an error message.

verb_diagnose() {
  status=0
  output=$(run_command health 2>&1) || status=$?
  echo "Its health command exits with $status, and prints:"
  printf '%s\n' "$output" | excerpt
  diagnose_file "Its service's log" "$LOG"
  for file in $COLLECT; do
    [ "$file" = "$LOG" ] || diagnose_file "Its file $file" "$file"
  done
}

# usage: diagnose_file HEADING FILE
diagnose_file() {
  if [ -f "$2" ]; then
    echo "$1 ends:"
    excerpt <"$2"
  else
    echo "$1 does not exist."
  fi
}

# The last lines of standard input, indented.
excerpt() {
  tail -c 4000 | tr -d '\000' | tail -n 15 |
    awk 'NF { any = 1 } any { print "  | " $0 } END { if (!any) print "  | (empty)" }'
}

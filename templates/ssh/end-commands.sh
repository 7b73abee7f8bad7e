# shellcheck shell=sh
# Ends commands whose caller has gone, with their children: SIGTERM, and SIGKILL after two seconds.
# It spares the service, daemons that have left both the session and their parent, and what the
# control script has put in a session of its own in order to finish it.
#
# usage: end-commands.sh PID...
sessions=$*

# Sets $found. A session that a child has made joins $sessions, to be found once its parent is dead.
find_processes() {
  found=$(cat /proc/[0-9]*/stat 2>/dev/null | awk -v sessions="$sessions" '
    function is_service(pid,  file, line, result) {
      file = "/proc/" pid "/cgroup"
      while ((getline line <file) > 0) if (line ~ /testbed-service/) result = 1
      close(file)
      return result
    }
    /^[0-9]+ \(allocdb-qemu-co\)/ { control_script[$1] }
    { pid = $1; sub(/.*\) /, ""); if ($1 != "Z") { parent[pid] = $2; session[pid] = $4 } }
    END {
      for (count = split(sessions, list); count; count--) ours[list[count]]
      do {
        more = 0
        for (pid in parent) {
          if (pid in chosen || !(pid in ours || session[pid] in ours || parent[pid] in chosen)) continue
          if (parent[pid] in control_script && session[pid] == pid || is_service(pid)) continue
          chosen[pid]
          more = 1
          pids = pids " " pid
          if (session[pid] == pid) ours[pid]
        }
      } while (more)
      for (pid in ours) printf "%s ", pid
      print ":" pids
    }')
  sessions=${found%:*} found=${found#*:}
  [ -n "$found" ]
}

# shellcheck disable=SC2086 # A list of numbers.
signal() { kill "-$1" $found 2>/dev/null; }

hundredths() { read -r now _ </proc/uptime && now=${now%.*}${now#*.}; }

find_processes || exit 0
signal TERM
signal CONT
hundredths
started=$now
while find_processes; do
  hundredths
  # One that waits on a stalled disk dies when the disk answers.
  [ $((now - started)) -lt 200 ] || signal KILL
  [ $((now - started)) -lt 500 ] || exit 1
  sleep 0.1
done

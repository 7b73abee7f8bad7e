# shellcheck shell=sh disable=SC2154 # Helpers of the other files set variables.
# What differs in the guests of a KubeVirt lane. testbed-guest reads this last, so a function here
# replaces the one of that name in templates/guest/lib.

# No agent listens, and no port takes the log.
announce() { :; }
log_forward() { log_create; }

# The addresses follow no pattern. $LANE_ADDRESSES lists the control guest's, then the replicas'.
network_name_guests() {
  sed -E '/ allocdb-(control|replica-[0-9])$/d' /etc/hosts >/etc/hosts.new
  # shellcheck disable=SC2086 # A list of addresses.
  set -- $LANE_ADDRESSES
  printf '\n%s allocdb-control\n' "$1" >>/etc/hosts.new
  for peer in $REPLICAS; do
    shift
    echo "$1 allocdb-replica-$peer" >>/etc/hosts.new
  done
  cat -s /etc/hosts.new >/etc/hosts
  rm /etc/hosts.new
}

verb_forget() { ssh -F "$LIB/ssh_config" -O exit "replica-$1" 2>/dev/null || :; }

has_cluster_address() { case " $(hostname -I) " in *" $CLUSTER_ADDRESS "*) ;; *) return 1 ;; esac }

verb_boot() {
  mkdir -p "$RUN"
  [ "$ID" -ne 0 ] || return 0
  # The boot has not always waited for DHCP.
  retry 600 has_any_address || :
  has_cluster_address ||
    die "this guest no longer has the address $CLUSTER_ADDRESS: run kubevirt bootstrap again"
  service_lock
  service_runs && return
  log_begin_boot
  service_start
}

has_any_address() { [ -n "$(hostname -I)" ]; }

# The steps of `kubevirt bootstrap`, in order.

verb_lane_installed() {
  mkdir -p "$RUN"
  network_name_guests
  systemctl -q enable testbed-lane.service
  systemctl stop testbed-lane.service
  if [ "$ID" -eq 0 ]; then
    for peer in $REPLICAS; do verb_forget "$peer"; done
  else
    # The control script may have started it while the unit was down.
    service_lock
    verb_service_stop
    keys=/home/allocdb/.ssh/authorized_keys
    read -r key <"$LIB/control.pub"
    grep -qxF "$key" "$keys" || printf '\n%s\n' "$key" >>"$keys"
  fi
  sync
}

# The next start finds no file system on the data disk, and makes one.
verb_lane_clean() {
  service_lock
  verb_service_stop
  for folder in "$DATA" "$DISK"; do
    retry 150 unmounted "$folder" || die "a process still uses $folder: end it"
  done
  disk_find
  dd if=/dev/zero of="$device" bs=4096 count=1 conv=fsync status=none
  # shellcheck disable=SC2086 # A list of plain paths.
  rm -f "$LOG" $COLLECT
  sync
}

verb_lane_start() {
  systemctl start testbed-lane.service 2>/dev/null && return
  journalctl --sync
  die "$(journalctl --boot --unit=testbed-lane --lines=10 --output=cat)"
}

# Prints `healthy`, or else why not. It fails where waiting longer would not help.
verb_lane_health() {
  if output=$(run_command health 2>&1); then
    echo healthy
    return
  fi
  case $output in *state=faulted*) die "$(verb_diagnose)" ;; esac
  service_runs || die "$(verb_diagnose)"
  verb_diagnose
}

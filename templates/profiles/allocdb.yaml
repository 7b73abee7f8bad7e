# yaml-language-server: $schema=profile.schema.json
version: 1
name: allocdb
replicas: [3] # AllocDB refuses a layout of any other size.
protocol: allocdb
clientPort: 18000
folders: [/var/lib/allocdb, /run/allocdb]
collect: [/var/lib/allocdb/cluster-faults.txt, /var/lib/allocdb/cluster-timeline.log]

parameters:
  maxBundleSize: { default: 1, min: 1, description: The most resources in one reservation. }
  maxResources: { default: 1024, min: 1, description: The size of the resource table. }
  maxReservations: { default: 1024, min: 1, description: The size of the reservation table. }
  maxOperations: { default: 4096, min: 1, description: The size of the table of retry results. }

files:
  - to: /usr/local/bin/allocdb-local-cluster
    from: '{{binary}}'
    on: all
  - to: /var/lib/allocdb/cluster-layout.txt
    template: allocdb-layout.mustache

start: |
  exec allocdb-local-cluster replica-daemon \
    --layout-file /var/lib/allocdb/cluster-layout.txt --replica-id {{id}}
health: |
  status=$(allocdb-local-cluster control-status --addr {{managementAddress}}:17000)
  case $status in *state=active*) exit 0 ;; esac
  printf '%s\n' "$status"
  exit 1
role: |
  status=$(allocdb-local-cluster control-status --addr {{managementAddress}}:17000)
  role=${status#*[[:space:]]role=}
  echo "${role%%[[:space:]]*}"
position: |
  status=$(allocdb-local-cluster control-status --addr {{managementAddress}}:17000)
  lsn=${status#*[[:space:]]commit_lsn=}
  lsn=${lsn%%[[:space:]]*}
  if [ "$lsn" = none ]; then echo 0; else echo "$lsn"; fi
# Backups answer no reads. But each replica writes every committed command to a log that is never compacted.
# One that has halted after a failed write may have left a part of one more command there.
digest: |
  status=$(allocdb-local-cluster control-status --addr {{managementAddress}}:17000)
  case $status in *accepting_writes=false*) echo 'The engine has halted.' >&2; exit 2 ;; esac
  exec sha256sum <{{dataFolder}}/state.wal
status: exec allocdb-local-cluster control-status --addr {{managementAddress}}:17000

isolate: exec allocdb-local-cluster isolate --workspace /var/lib/allocdb --replica-id {{id}}
heal: exec allocdb-local-cluster heal --workspace /var/lib/allocdb --replica-id {{id}}
crash: exec allocdb-local-cluster crash --workspace /var/lib/allocdb --replica-id {{id}}
restart: exec allocdb-local-cluster restart --workspace /var/lib/allocdb --replica-id {{id}}

logPatterns:
  faulted: 'startup=ready status=faulted'

coverage:
  quorum-lost: 'event=quorum_unavailable'
  committed-without-a-backup: 'event=client_submit_committed .* acked_prepare_replicas=2 '
  commit-not-delivered: 'event=commit_broadcast_failed'
  prepare-rejected: 'event=protocol_prepare_rejected'
  log-replayed: 'event=startup_recovered .* commit_lsn=\d'
  view-changed: 'event=startup_recovered .* current_view=([2-9]|\d\d)'

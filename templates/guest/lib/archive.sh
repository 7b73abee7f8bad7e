# shellcheck shell=sh
# A replica's data folder as a gzipped tar with the one top folder replica-N.
#
# An import must never replace what was written after its caller went. So the control script holds a
# dialogue with `import-open`, whose input ending at any point leaves the old folder in place:
#
#   replica: send ID    control: sends the archive to `import-stage ID`, which checks and unpacks it
#   control: stop       replica: stops the service, which may take long
#   replica: stopped    control: checks that its caller is still there
#   control: unmount    replica: takes the data folder away from all writers
#   replica: unmounted  control: sure?
#   replica: unmounted  control: checks that its caller is still there
#   control: commit     replica: swaps the folders

SPOOL=/var/tmp/testbed-import.tar

verb_export() {
  data_is_mounted || die "the data disk of replica $ID is not mounted"
  status=0
  tar -C "$DISK" -I 'gzip -1' --warning=no-file-changed --warning=no-file-removed \
    --transform "flags=rh;s,^live,replica-$ID," -cf - live || status=$?
  # 1 means that a file changed while it was read. The archive is whole all the same.
  [ "$status" -le 1 ]
}

verb_import_open() {
  trap '' HUP PIPE
  exec 8>"$RUN/import.lock"
  flock -w 600 8 || die "another import into replica $ID is under way"
  data_is_mounted || die "the data disk of replica $ID is not mounted"
  staged='' was_running='' was_paused='' unmounted=''
  trap import_close EXIT
  trap 'exit 1' INT TERM
  echo $$ >"$RUN/import.id"
  echo "send $$"
  import_await_stop
  staged=yes
  import_stop_service
  import_confirm stopped unmount
  unmounted=yes
  umount -l "$DATA"
  import_confirm unmounted 'sure?' unmounted commit
  ! data_is_mounted || die "The data disk was mounted again meanwhile. Replica $ID keeps its state."
  mv "$DISK/live" "$DISK/retired"
  mv "$DISK/incoming/replica-$ID" "$DISK/live"
  init_give_up
  sync -f "$DISK"
}

# An archive may take any time. A line now and then finds out a control guest that has rebooted.
import_await_stop() {
  # shellcheck disable=SC2016 # For the inner shell.
  until timeout 60 sh -c 'read -r word && [ "$word" = stop ]'; do
    [ $? -eq 124 ] || exit 1
    echo waiting
  done
}

# Says a word and expects the next, for each pair. Bounded, since the service is down meanwhile.
import_confirm() {
  # shellcheck disable=SC2016 # For the inner shell.
  timeout 60 sh -c 'while [ $# -gt 0 ]; do echo "$1" && read -r word && [ "$word" = "$2" ] || exit; shift 2; done' - "$@" ||
    die "The import was not confirmed. Replica $ID keeps its state."
}

import_stop_service() {
  # Once it is uncovered, the folder on the system disk must refuse writes, even root's.
  if [ ! -e "$RUN/sealed$DATA" ]; then
    # shellcheck disable=SC2016 # For the inner shell.
    unshare -m sh -c 'umount -l "$1" && chattr +i "$1" && mkdir -p "$2$1"' - "$DATA" "$RUN/sealed"
  fi
  service_lock
  if [ -e "$RUN/paused" ]; then was_paused=yes; fi
  if service_runs; then was_running=yes; fi
  verb_service_stop
}

# However the import ended: mounts the folder that won, and leaves the service as it was found.
import_close() {
  trap '' INT TERM
  : >"$RUN/import.id"
  if [ -n "$unmounted" ] && ! data_is_mounted; then
    [ -d "$DISK/live" ] || mv "$DISK/retired" "$DISK/live"
    mount --bind "$DISK/live" "$DATA"
  fi
  # An `import-stage` that has lost its input may still be at work.
  [ -n "$staged" ] || flock -w 600 "$RUN/stage.lock" true || :
  import_remove_leftovers || :
  if [ -n "$was_running" ] && ! service_runs; then
    service_start
    if [ -n "$was_paused" ]; then service_pause; fi
  fi
}

import_remove_leftovers() { rm -rf "$SPOOL" "$SPOOL.failed" "$DISK/incoming" "$DISK/retired"; }

# usage: import-stage ID
verb_import_stage() {
  exec 8>"$RUN/stage.lock"
  flock -w 600 8 || die "another import into replica $ID is under way"
  { read -r open <"$RUN/import.id" && [ "$open" = "$1" ]; } || die 'the import has been cancelled'
  import_remove_leftovers
  room=$(($(stat -f -c '%a * %S' "$DISK")))
  archive_receive
  archive_check
  mkdir "$DISK/incoming"
  if archive_has_our_owners; then
    archive_unpack --same-owner --same-permissions --warning=no-timestamp
  else
    archive_unpack --no-same-owner -m
    archive_take_owners
  fi
  sync -f "$DISK"
}

archive_unpack() {
  tar -C "$DISK/incoming" "$@" -xf "$SPOOL" || refuse 'it could not be unpacked'
  archive_check_links
}

# An export begins with its top folder, which belongs to a user of the guests. An archive that was
# packed on a host belongs to that host's user, or to root, and its owners mean nothing here.
archive_has_our_owners() {
  first=$(LC_ALL=C tar -tvf "$SPOOL" 2>/dev/null | head -n 1)
  case $first in d*" replica-$ID/" | d*" ./replica-$ID/") ;; *) return 1 ;; esac
  owner=${first#* }
  owner=${owner%%/*}
  case " $(stat -c '%U %u' "$DISK/live") " in *" $owner "*) return 0 ;; esac
  [ "$owner" != root ] && grep -q "^$owner:" /etc/passwd
}

# Gives the unpacked files the owner of the data folder, or of the folder of their name in it.
archive_take_owners() {
  top=$DISK/incoming/replica-$ID
  chown -hR --reference="$DISK/live" "$top"
  chmod u+rwx "$top"
  for entry in "$top"/* "$top"/.[!.]*; do
    old=$DISK/live/${entry##*/}
    if [ -d "$old" ]; then chown -hR --reference="$old" "$entry"; fi
  done
}

refuse() {
  die "The archive was refused: $1.
Replica $ID keeps its state. Give a gzipped tar whose one top folder is replica-$ID, as export-replica writes."
}

archive_receive() {
  { gzip -dc 2>/dev/null || : >"$SPOOL.failed"; } | head -c "$room" >"$SPOOL" ||
    refuse 'the system disk has no room to check it'
  [ "$(stat -c %s "$SPOOL")" -lt "$room" ] || refuse "it is larger than the $room free bytes of the data disk"
  [ ! -e "$SPOOL.failed" ] || refuse 'it is cut off, damaged, or not in gzip format'
}

archive_check() {
  tar -tf "$SPOOL" >/dev/null 2>&1 || refuse 'it is cut off, damaged, or not a tar'
  problem=$(LC_ALL=C tar -tvRPf "$SPOOL" --numeric-owner --quoting-style=c |
    awk -v top="replica-$ID" -v room="$room" -f "$LIB/check-archive.awk")
  [ -z "$problem" ] || refuse "$problem"
}

# A link is judged by where it leads in the end, which only the unpacked tree can tell.
archive_check_links() {
  top=$DISK/incoming/replica-$ID
  if [ -L "$top" ] || [ ! -d "$top" ]; then refuse "replica-$ID in it is not a folder"; fi
  if find "$top" -type l -exec realpath -mz {} + | grep -qzvE "^$top(/|\$)"; then
    refuse "a link in it leads out of replica-$ID"
  fi
}

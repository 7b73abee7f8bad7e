# shellcheck shell=sh
# A replica's data folder as a gzipped tar with the one top folder replica-N.

verb_export() {
  mountpoint -q "$DATA" || die "the data disk of replica $ID is not mounted"
  status=0
  tar -C "$DISK" -I 'gzip -1' --warning=no-file-changed --warning=no-file-removed \
    --transform "flags=rh;s,^live,replica-$ID," -cf - live || status=$?
  # 1 means that a file changed while it was read. The archive is whole all the same.
  [ "$status" -le 1 ]
}

verb_import() {
  mountpoint -q "$DATA" || die "the data disk of replica $ID is not mounted"
  exec 4>"$RUN/import.lock"
  flock -w 600 4 || die "another import into replica $ID is under way"
  # Once the whole archive is here, the import ends properly even if the caller has gone.
  trap '' HUP PIPE
  spool=/var/tmp/testbed-import.tar
  trap 'rm -rf "$spool" "$spool.failed" "$DISK/incoming"' EXIT
  rm -rf "$spool.failed" "$DISK/incoming" "$DISK/retired"
  room=$(($(stat -f -c '%a * %S' "$DISK")))
  archive_receive
  archive_check
  mkdir "$DISK/incoming"
  tar -C "$DISK/incoming" --no-same-owner -m -xf "$spool" || refuse 'it could not be unpacked'
  archive_check_links
  chown -hR allocdb:allocdb "$DISK/incoming"
  chmod u+rwx "$DISK/incoming/replica-$ID"
  archive_swap_in 4>&-
}

refuse() {
  die "The archive was refused: $1.
Replica $ID keeps its state. Give a gzipped tar whose one top folder is replica-$ID, as export-replica writes."
}

archive_receive() {
  { gzip -dc 2>/dev/null || : >"$spool.failed"; } | head -c "$room" >"$spool" ||
    refuse 'the system disk has no room to check it'
  [ "$(stat -c %s "$spool")" -lt "$room" ] || refuse "it is larger than the $room free bytes of the data disk"
  [ ! -e "$spool.failed" ] || refuse 'it is cut off, damaged, or not in gzip format'
}

archive_check() {
  tar -tf "$spool" >/dev/null 2>&1 || refuse 'it is cut off, damaged, or not a tar'
  problem=$(LC_ALL=C tar -tvRPf "$spool" --numeric-owner --quoting-style=c |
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

archive_swap_in() {
  ran=
  if service_runs; then ran=yes; fi
  verb_service_stop
  sync -f "$DISK"
  umount -l "$DATA"
  mv "$DISK/live" "$DISK/retired"
  mv "$DISK/incoming/replica-$ID" "$DISK/live"
  mount --bind "$DISK/live" "$DATA"
  sync -f "$DISK"
  rm -rf "$DISK/retired"
  if [ -n "$ran" ]; then service_start; fi
}

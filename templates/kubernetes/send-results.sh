#!/bin/sh
# Writes the shards' folders as a tar. It is sent to the pod of reader.yaml, while shards may still run.
set -eu
if [ ! -d "${RESULTS:?}" ]; then
  echo "No shard of this hunt has begun." >&2
  exit 3
fi
# Status 1 is for a file that changed or went meanwhile. A seed whose record is missed counts as not run.
tar --create --gzip --file=- --directory="$RESULTS" --exclude='.[!./]*' --hard-dereference . || [ $? -eq 1 ]

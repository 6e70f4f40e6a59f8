#!/bin/sh
# Usage: sync-writes.sh FOLDER COMMAND...
# Runs a program that does not flush what it writes, and has the kernel do that for it. SeaweedFS is one: its own fsync
# setting leaves out the database of file names, without which the files are lost.
set -eu
folder=$1
shift

# With the attribute S, a write returns only once it is on disk. Some file systems don't pass it on to new files.
probe=$folder/.sync-probe
rm -f "$probe"
chattr -R +S "$folder" || true
touch "$probe"
attributes=$(lsattr "$probe" | cut -d ' ' -f 1)
rm "$probe"

case $attributes in
  *S*) ;;
  *)
    echo "Writes to $folder can't be made synchronous, so it is flushed every second. Use ext4 or XFS for it." >&2
    while sleep 1; do sync -f "$folder" || sync; done &
    ;;
esac

exec "$@"

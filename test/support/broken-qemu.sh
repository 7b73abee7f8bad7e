#!/bin/sh
# Becomes the real QEMU, which gets a signal when it is sent a certain QMP command. The file `rule`
# beside this one holds the command and the signal, and may change while QEMU runs.
here=${0%/*}
if [ "$1" = watch ]; then
  while read -r line; do
    read -r command signal <"$here/rule" || continue
    case $line in *"\"$command\""*) kill "-$signal" "$2" ;; esac
  done <"$here/trace.$2"
  exit
fi
read -r real <"$here/real"
case $* in *id=qmp,*) ;; *) exec "$real" "$@" ;; esac
mkfifo "$here/trace.$$"
# Not a subshell, which would have QEMU's arguments and be taken for it.
"$0" watch $$ >/dev/null 2>&1 &
exec "$real" -trace handle_qmp_command -D "$here/trace.$$" "$@"

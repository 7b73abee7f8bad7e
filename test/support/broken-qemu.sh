#!/bin/sh
# Becomes the real QEMU, which gets a signal when it is sent a certain QMP command. The file `rule`
# beside this one holds the command and the signal, and may change while QEMU runs.
here=${0%/*}
read -r real <"$here/real"
case $* in *id=qmp,*) ;; *) exec "$real" "$@" ;; esac
trace=$here/trace.$$
mkfifo "$trace"
while read -r line; do
  read -r command signal <"$here/rule" || continue
  case $line in *"\"$command\""*) kill "-$signal" $$ ;; esac
done <"$trace" >/dev/null 2>&1 &
exec "$real" -trace handle_qmp_command -D "$trace" "$@"

# A service that uses named processes, a helper, FUSE, `init` and two binaries, and little else.
version: 1
name: every-key
packages: [bindfs]
modules: [fuse]
binaries: { talk, greet: { on: all } }
folders: [/mirror]
clientPort: 7000
init: |
  test -z "$(ls -A)"
  echo begun >first
  sync first
  echo 'init has begun'
  if test -e /var/tmp/hang; then rm /var/tmp/hang; sync; echo 'init hangs'; sleep 300; fi
  mkdir files
  echo ended >>first
processes:
  mount: exec bindfs -f files /mirror
  server:
    waitFor: mountpoint -q /mirror
    start: exec busybox httpd -f -p {{address}}:{{clientPort}} -h {{dataFolder}}
  talker: exec talk {{id}}
  flaky:
    respawn: true
    start: test -e /dev/shm/tried || { touch /dev/shm/tried; exit 3; }; exec sleep infinity
helpers:
  lease: |
    greet | tee index.html
    exec busybox httpd -f -p {{helperAddress}}:8500
health: |
  ls /mirror
  exec http-request GET http://{{address}}:{{clientPort}}/first
role: echo {{#first}}leader{{/first}}{{^first}}follower{{/first}}

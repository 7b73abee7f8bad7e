# yaml-language-server: $schema=profile.schema.json
#
# A profile tells the testbed how to run a replicated service. This one works as it stands: Redis,
# with replica 1 as the primary and no failover. Try it, then make it yours:
#
#   allocdb-qemu-testbed up --profile THIS-FILE
#
# docs/profiles.md, in the allocdb-qemu-testbed package, describes every key and variable.
version: 1
name: my-service

# Debian packages, installed on all guests. Do not count on their users, units or configuration.
packages: [redis-server, redis-tools]

# Programs of your own, installed in /usr/local/bin. `up --binary my-server=PATH` names another build.
# binaries: { my-server: target/release/my-server }
# modules: [fuse]

# Where clients reach a replica, on its cluster address.
clientPort: 6379
# What `run` calls it through. `init --client client.mjs` writes one to start from.
# client: client.mjs

# replicas: { min: 3, max: 7 }  # or a list, such as [3, 5]
# memory: 512M

# Variables of your own. `up --set appendfsync=no` changes one, and `--unset appendfsync` takes that back.
# A hunt also tries each value of `vary`. Choose values that make rare paths common.
parameters:
  appendfsync: { default: always, choices: [always, everysec, 'no'] }
  rewriteAtSize: { default: 64mb, vary: [4kb] }
  flags: [] # words, as in --set flags='--loglevel debug'

# Variables for the service and for every command below.
env:
  REDIS_URL: 'redis://{{address}}:{{clientPort}}'

# Each file has one of `content` (a template), `template` (the same, in a file beside this one) and
# `from` (a copy of a file or folder). Templates are Mustache, with variables such as id, address,
# dataFolder, first and firstAddress, and the lists replicas and peers.
files:
  - to: /etc/my-service/redis.conf
    content: |
      bind {{address}}
      port {{clientPort}}
      protected-mode no
      dir {{dataFolder}}
      appendonly yes
      appendfsync {{appendfsync}}
      auto-aof-rewrite-min-size {{rewriteAtSize}}
      enable-debug-command yes
      repl-ping-replica-period 1
      repl-timeout 10
      {{^first}}
      replicaof {{firstAddress}} {{clientPort}}
      {{/first}}

# Commands are `sh -e` scripts. They run on a replica, in its data folder, as a user who has sudo.
# Variables arrive quoted for the shell, so put no quotes around them.

# Runs once, in the empty data folder. After a failure or a power cut, it starts afresh.
# init: my-server format --id {{id}}

# Runs in the foreground at every boot. `setup`, `startFirst` and `join` can help it along.
start: exec redis-server /etc/my-service/redis.conf {{flags}}

# For several programs, replace `start` with these. Each has its own log, and can be crashed alone.
# processes:
#   store: exec my-server store
#   gateway: { start: exec my-server gateway, respawn: true }

# What the replicas depend on. It runs on the control guest, and partitions cut replicas from it.
# helpers:
#   locks: exec lock-server --listen {{helperAddress}}:8500

# Exits with 0 when this replica is healthy. It is polled, so keep it quick.
health: |
  case $(redis-cli -u "$REDIS_URL" info replication) in
    *role:master* | *master_link_status:up*) ;;
    *) exit 1 ;;
  esac

# Prints one word. `leader`, `primary` and `master` mean that this replica leads.
role: |
  case $(redis-cli -u "$REDIS_URL" role) in
    master*) echo primary ;;
    slave*) echo backup ;;
    *) exit 1 ;;
  esac

# Prints a hash of this replica's own data. Replicas that still differ at the end of a run are a violation.
digest: exec redis-cli -e -u "$REDIS_URL" debug digest

# Prints how far this replica has applied the log, which tells one that lags from one that differs.
# position: my-server applied-index

# Each runs on every replica at the end of a run. Status 1 is a violation. Any other failure means
# that the check could not run, and the verdict is `unknown`.
# checks:
#   integrity: my-server fsck

# What an operator can ask of the service. Hunts mix these with the other faults, and
# `fault action rewrite-log leader` applies one. A status other than 0 means that it was refused.
actions:
  rewrite-log: exec redis-cli -e -u "$REDIS_URL" bgrewriteaof
  drop-replicas:
    apply: exec redis-cli -e -u "$REDIS_URL" client kill type replica
    target: leader
  # slow-apply: { apply: my-server failpoint apply sleep, heal: my-server failpoint apply off }

# With these, hunts remove, add and replace members. Each runs on another member, and is repeated until
# it succeeds. `start` then gets $TESTBED_MEMBERS, and $TESTBED_ADDED on a replica that was added.
# membership:
#   remove: my-server member remove {{memberName}}
#   add: my-server member add {{memberName}} {{memberAddress}}

# Lines of the log that show a path worth testing. A run counts them, and a hunt names those it never saw.
coverage:
  log-rewritten: 'Background AOF rewrite finished successfully'
  full-resync: 'MASTER <-> REPLICA sync: Finished with success'
  partial-resync: 'Successful partial resynchronization'

# Lines of the log that `run` reports as findings, beside the usual panics and failed assertions.
logPatterns:
  bug-report: 'REDIS BUG REPORT START'

version: 1
name: redis
packages: [redis-server, redis-sentinel, redis-tools]
replicas: { min: 3, max: 9 }
clientPort: 6379

files:
  - to: /etc/testbed-redis/redis.conf
    content: |
      bind {{address}}
      protected-mode no
      appendonly yes
      appendfsync always
      repl-diskless-sync-delay 0
      {{^first}}
      replicaof {{firstAddress}} {{clientPort}}
      {{/first}}
  - to: /etc/testbed-redis/sentinel.conf
    content: |
      bind {{address}}
      protected-mode no
      sentinel monitor main {{firstAddress}} {{clientPort}} {{quorum}}
      sentinel down-after-milliseconds main 4000
      sentinel failover-timeout main 10000

# Both programs rewrite their configuration when the roles change, so it lives with the data.
setup: test -e redis.conf || cp /etc/testbed-redis/*.conf .

start: |
  redis-sentinel "$PWD/sentinel.conf" &
  exec redis-server "$PWD/redis.conf"

# Healthy means that data flows, and that this sentinel could take part in a failover.
health: |
  redis-cli -h {{address}} info replication | grep -qE 'role:master|master_link_status:up'
  redis-cli -h {{address}} -p 26379 sentinel ckquorum main | grep -q '^OK {{replicaCount}} '
  redis-cli -h {{address}} -p 26379 info sentinel | grep -q 'slaves=[1-9]'

role: redis-cli -h {{address}} role | head -n 1

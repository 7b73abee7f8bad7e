version: 1
name: redis
packages: [redis-server, redis-sentinel, redis-tools]
clientPort: 6379
client: client.mjs
parameters:
  appendfsync: { default: always, choices: [always, everysec, 'no'] }
# Both programs rewrite their configuration when the roles change, so it lives with the data.
init: |
  echo {{^first}}replicaof {{firstAddress}} 6379{{/first}} >redis.conf
  printf 'sentinel %s\n' 'monitor main {{firstAddress}} 6379 {{quorum}}' 'down-after-milliseconds main 4000' 'failover-timeout main 10000' >sentinel.conf
processes:
  redis: exec redis-server redis.conf --bind {{address}} --protected-mode no --appendonly yes --appendfsync {{appendfsync}} --repl-diskless-sync-delay 0
  sentinel: exec redis-sentinel sentinel.conf --bind {{address}}
# A reset makes the clock jump, after which a Sentinel would do nothing for 30 s.
join: for host in {{#replicas}}{{address}} {{/replicas}}; do redis-cli -h $host -p 26379 sentinel debug tilt-period 1000; done
# A primary that is lost before the Sentinels know each other and the replicas is never replaced.
health: |
  redis-cli -h {{address}} info replication | grep -E 'role:master|master_link_status:up'
  redis-cli -h {{address}} -p 26379 info sentinel | grep "status=ok.*slaves=$(({{replicaCount}} - 1)),sentinels={{replicaCount}}"
role: redis-cli -h {{address}} role | head -n 1

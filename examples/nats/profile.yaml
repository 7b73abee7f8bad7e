version: 1
name: nats
packages: [nats-server]
replicas: { min: 3, max: 5 }
clientPort: 4222
client: client.mjs

# A build of your own is run in place of Debian's.
binaries:
  nats-server: { optional: true }

parameters:
  syncInterval:
    default: ''
    description: How often files are synced, such as 10s or always. Empty leaves it to NATS. It needs NATS 2.10.

files:
  - { to: /usr/local/bin/nats-admin, from: nats-admin.sh }
  # Only the system account may move the leader of the metadata. Clients need no password.
  - to: /etc/nats.conf
    content: |
      jetstream {
        store_dir: "{{dataFolder}}"
        {{#syncInterval}}
        sync_interval: "{{syncInterval}}"
        {{/syncInterval}}
      }
      accounts { $SYS { users: [{ user: admin, password: admin }] } }

env:
  SERVER: '{{address}}:{{clientPort}}'
  MONITOR: 'http://{{address}}:8222'

start: |
  PATH=$PATH:/usr/sbin
  exec nats-server --config /etc/nats.conf --name {{name}} --addr {{address}} --http_port 8222 \
    --cluster_name main --cluster nats://{{address}}:6222 --routes {{#replicas}}nats://{{address}}:6222{{^last}},{{/last}}{{/replicas}}
join: exec nats-admin "$SERVER" create {{replicaCount}}

# The metadata has a leader too, which /jsz names before the streams.
health: |
  http-request GET "$MONITOR/healthz"
  reply=$(http-request GET "$MONITOR/jsz?streams=true")
  case $reply in
    *stream_detail*'"leader": "replica'*) ;;
    *stream_detail*) echo 'The stream has no leader.'; exit 1 ;;
    *) echo 'The stream is missing.'; exit 1 ;;
  esac
role: |
  reply=$(http-request GET "$MONITOR/jsz?streams=true")
  case $reply in *stream_detail*'"leader": "{{name}}"'*) echo leader ;; *) echo follower ;; esac
position: |
  reply=$(http-request GET "$MONITOR/jsz?streams=true")
  reply=${reply#*\"last_seq\": }
  echo "${reply%%,*}"
digest: exec nats-admin "$SERVER" digest {{name}}

actions:
  step-down: exec nats-admin "$SERVER" step-down
  meta-step-down: exec nats-admin "$SERVER" meta-step-down

coverage:
  stream-leader-elected: 'new stream leader'
  meta-leader-elected: 'Self is new JetStream cluster metadata leader'
  quorum-lost: 'has NO quorum'
  stream-restored: 'Restored [\d,]+ messages for stream'
  caught-up-from-snapshot: 'Catchup for stream .* complete'
  log-reset: 'Resetting WAL state|Resetting stream cluster state'

version: 1
name: nats
packages: [nats-server]
replicas: { min: 3, max: 5 }
clientPort: 4222
client: client.mjs
start: |
  exec /usr/sbin/nats-server --name {{name}} --addr {{address}} --http_port 8222 --jetstream --store_dir . \
    --cluster_name main --cluster nats://{{address}}:6222 --routes {{#replicas}}nats://{{address}}:6222{{^last}},{{/last}}{{/replicas}}
# Debian has no `nats` command, so the stream is created in the protocol itself.
join: |
  stream='{"name":"sets","subjects":["sets.>"],"storage":"file","num_replicas":{{replicaCount}} }'
  printf 'CONNECT {}\r\nSUB reply 1\r\nPUB $JS.API.STREAM.CREATE.sets reply %s\r\n%s\r\n' ${#stream} "$stream" |
    timeout 8 bash -c 'exec 3<>/dev/tcp/{{address}}/{{clientPort}}; cat >&3; grep -m 1 stream_create_response <&3' | grep '"created"'
health: |
  http-request GET http://{{address}}:8222/healthz
  http-request GET 'http://{{address}}:8222/jsz?streams=true' | sed -n '/stream_detail/,$p' | grep '"leader": "replica'
role: |
  http-request GET 'http://{{address}}:8222/jsz?streams=true' | sed -n '/stream_detail/,$p' | grep -q '"leader": "{{name}}"' && echo leader || echo follower

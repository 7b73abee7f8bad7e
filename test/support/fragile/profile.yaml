# A durable store that is correct until its client names a bug, and the write at which that strikes.
# Replica 1 holds the data, and any others pass their calls on to it.
version: 1
name: fragile
replicas: [1, 3]
client: client.mjs
clientPort: 7000
# With three replicas it breaks this promise, since all depend on the first.
availability: majority
files: [{ from: server.py, to: /opt/server.py }]
setup: test ! -e setup-fails
start: exec python3 -S /opt/server.py {{id}} {{clientPort}}
health: exec http-request GET http://127.0.0.1:{{clientPort}}/health

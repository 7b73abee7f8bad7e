# A store that keeps each key in a file on every replica. Replica 1 orders the writes and answers the
# ordinary reads, so no client sees what the others hold. Tests add a digest, a position or checks.
version: 1
name: copies
replicas: [3]
clientPort: 7000
files: [{ from: server.py, to: /opt/server.py }]
start: exec python3 -S /opt/server.py {{id}} {{clientPort}}
health: exec http-request GET http://127.0.0.1:{{clientPort}}/local/health

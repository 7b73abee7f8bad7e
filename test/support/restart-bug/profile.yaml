# A store for one replica, with a bug that does not depend on timing. Once it has been restarted, it
# logs a panic and answers every read with a value that nobody wrote.
version: 1
name: restart-bug
replicas: [1]
client: client.mjs
clientPort: 7000
files: [{ from: server.py, to: /opt/server.py }]
start: exec python3 /opt/server.py {{clientPort}} {{dataFolder}}/started
health: exec http-request GET http://127.0.0.1:{{clientPort}}/health

version: 1
name: idle
start: exec sleep infinity
health: 'true'

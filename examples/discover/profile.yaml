version: 1
name: discover
binaries: [discoverd]
client: client.mjs
clientPort: 11002
start: exec discoverd --dir . --addr {{address}}:{{clientPort}}
join: |
  http-request GET http://{{address}}:{{clientPort}}/ServerList || http-request POST http://{{address}}:{{clientPort}}/BeMaster
  {{#peers}}
  http-request POST http://{{firstAddress}}:{{clientPort}}/Join/{{address}}:{{clientPort}}
  {{/peers}}
health: http-request GET http://{{address}}:{{clientPort}}/ServerList | grep '"master":true'
role: http-request GET http://{{address}}:{{clientPort}}/IsMaster | grep -q OK && echo leader || echo follower

version: 1
name: litefs
binaries: { litefs: {}, consul: { on: control } }
modules: [fuse]
folders: [/litefs]
client: { path: client.py, on: replica }
files:
  - to: /etc/litefs.yml
    content: |
      fuse: { dir: /litefs }
      data: { dir: {{dataFolder}} }
      lease:
        type: consul
        advertise-url: http://{{address}}:20202
        consul: { url: 'http://{{helperAddress}}:8500', key: primary }
helpers:
  consul: exec consul agent -dev -log-level info -client {{helperAddress}} -hcl disable_update_check=true
start: exec litefs mount
health: |
  test -e /litefs/.primary || http-request GET http://{{address}}:20202/info | grep '"isPrimary": true'
role: |
  http-request GET http://{{address}}:20202/info | grep -q '"isPrimary": true' && echo primary || echo replica

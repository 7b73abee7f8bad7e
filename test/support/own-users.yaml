# A service that runs as a user of its own through su, keeps private files, and joins a multicast
# group without naming an interface. It appends each datagram that it gets to db/heard.
version: 1
name: finder
files:
  - to: /usr/local/bin/finder
    content: |
      #!/usr/bin/env python3
      import socket
      s = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
      s.bind(("", 7100))
      s.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton("239.7.7.7") + bytes(4))
      with open("db/heard", "a", buffering=1) as heard:
          while True:
              text, (sender, _) = s.recvfrom(100)
              print(text.decode(), sender, file=heard)
  - to: /usr/local/bin/shout
    on: all
    content: |
      #!/usr/bin/env python3
      import socket, sys
      s = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
      s.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
      for name, to in [("group", "239.7.7.7"), ("broadcast", "255.255.255.255")]:
          s.sendto(f"{sys.argv[1]}-{name}".encode(), (to, 7100))
init: sudo useradd -r keeper && sudo install -d -o keeper -g keeper -m 700 db
start: exec sudo su -s /bin/sh keeper -c 'exec finder'
health: sudo sh -c 'ls -l /proc/[0-9]*/fd 2>/dev/null' | grep -q db/heard

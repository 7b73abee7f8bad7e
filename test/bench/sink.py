"""Takes a line with a count of MiB, then that much, and answers only when all of it has come."""
import os
import socket

server = socket.create_server(("", 7000))
if os.fork():
    os._exit(0)
os.closerange(0, 3)
chunk = bytearray(2**20)
while True:
    with server.accept()[0] as client, client.makefile("rb") as stream:
        if all(stream.readinto(chunk) == len(chunk) for _ in range(int(stream.readline()))):
            client.sendall(b"\n")

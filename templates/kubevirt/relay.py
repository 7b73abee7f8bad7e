"""Runs in the helper pod: joins standard input and output to ADDRESS PORT, until either side ends."""
import os
import socket
import sys
import threading

address, port = sys.argv[1:]
try:
    peer = socket.create_connection((address, int(port)), timeout=10)
except OSError as error:
    sys.exit(f"the helper pod cannot connect to {address}:{port}: {error.strerror or error}")
peer.settimeout(None)
peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def copy(source, target):
    try:
        while data := os.read(source, 65536):
            while data:
                data = data[os.write(target, data) :]
    finally:
        os._exit(0)


threading.Thread(target=copy, args=(0, peer.fileno())).start()
copy(peer.fileno(), 1)

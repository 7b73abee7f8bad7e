"""usage: server.py REPLICA PORT. GET /KEY reads a key, and PUT /KEY/VALUE writes it."""
import os
import signal
import socket
import sys
import threading

replica, port = sys.argv[1], int(sys.argv[2])
lock = threading.Lock()
values = {}
writes = 0


def mark(name):
    os.close(os.open(name, os.O_CREAT))
    os.sync()


def strike(bug):
    mark("struck")
    if bug == "exits":
        os._exit(3)
    if bug == "segfaults":
        os.kill(os.getpid(), signal.SIGSEGV)
    if bug == "panics":
        print("2026-01-05T09:00:00Z \033[31mERROR\033[0m thread 'apply' panicked at src/apply.rs:9:5:\nindex out of range", flush=True)
    if bug == "leaks":
        hoard = []
        while True:
            hoard.append(b"x" * 2**24)
    if bug in ("hangs", "stops-answering", "cannot-restart", "setup-fails"):
        mark(bug)


def apply(method, key, value):
    with lock:
        if method == "PUT":
            os.write(journal, f"{key} {value} .\n".encode())
            os.fsync(journal)
            values[key] = value
        return values.get(key, "null")


def answer(request):
    global writes
    method, target, _ = request.decode().split(None, 2)
    path, _, query = target[1:].partition("?")
    bug, moment, victim = (query.split(",") + ["", "", ""])[:3]
    if method == "PUT" and bug and replica == (victim or "1"):
        with lock:
            writes += 1
            if writes >= int(moment) and not os.path.exists("struck"):
                strike(bug)
    if os.path.exists("hangs") or (path != "health" and os.path.exists("stops-answering")):
        threading.Event().wait()
    if replica != "1" and path != "health":
        with socket.create_connection(("172.31.1.11", port), 3) as holder:
            holder.sendall(request)
            return holder.makefile("rb").read()
    key, _, value = path.partition("/")
    return f"HTTP/1.0 200 OK\r\n\r\n{apply(method, key, value)}".encode()


def serve(connection):
    with connection:
        request = b""
        try:
            while b"\r\n\r\n" not in request:
                request += connection.recv(4096) or sys.exit()
            connection.sendall(answer(request))
        except OSError:
            pass


if os.path.exists("cannot-restart"):
    sys.exit("the index is corrupt")
journal = os.open("journal", os.O_CREAT | os.O_RDWR | os.O_APPEND)
# This ends a line that a power cut left unfinished. What is read here is served, and so must be durable.
os.write(journal, b"\n")
os.sync()
for line in open("journal"):
    if line.endswith(" .\n") and len(fields := line.split()) == 3:
        values[fields[0]] = fields[1]
listener = socket.create_server(("", port), backlog=128)
while True:
    threading.Thread(target=serve, args=(listener.accept()[0],)).start()

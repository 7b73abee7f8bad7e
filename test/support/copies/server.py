"""usage: server.py REPLICA PORT

PUT /write/KEY/VALUE and GET /read/KEY go to replica 1. GET /local/KEY answers from this replica's
file keys/KEY. A replica applies each write as many seconds late as its file `lag` says. While it has a
file `scrub`, it compares its keys with its log, and reports that as an Antithesis SDK would.
"""
import json
import os
import socket
import sys
import threading
import time

replica, port = sys.argv[1], int(sys.argv[2])
PRIMARY = ("172.31.1.11", port)
lock = threading.Lock()
os.makedirs("keys", exist_ok=True)
journal = open("journal", "a+", buffering=1)
journal.seek(0)
log = journal.read().splitlines()


def content(path, otherwise):
    try:
        with open(path) as file:
            return file.read().strip()
    except FileNotFoundError:
        return otherwise


def apply(entry):
    key, value = entry.split()
    with open("next", "w") as file:
        file.write(f"{value}\n")
    os.replace("next", f"keys/{key}")
    journal.write(f"{entry}\n")
    log.append(entry)


def ask_primary(path):
    with socket.create_connection(PRIMARY, 2) as primary:
        primary.sendall(f"GET {path} HTTP/1.0\r\n\r\n".encode())
        return primary.makefile().read().split("\n\n", 1)[1]


def answer(path):
    _, verb, *words = path.split("/")
    if verb in ("read", "write") and replica != "1":
        return ask_primary(path)
    with lock:
        if verb == "write":
            apply(" ".join(words))
        if verb == "log":
            return "".join(f"{entry}\n" for entry in log[int(words[0]):])
        return str(len(log)) if verb == "position" else content(f"keys/{words[0]}", "null")


def serve(connection):
    with connection:
        request = b""
        try:
            while b"\r\n\r\n" not in request:
                request += connection.recv(4096) or sys.exit()
            connection.sendall(f"HTTP/1.0 200 OK\r\n\r\n{answer(request.split()[1].decode())}".encode())
        except (OSError, IndexError):
            pass


def follow():
    received = []
    while True:
        time.sleep(0.2)
        try:
            whole_lines = ask_primary(f"/log/{len(log) + len(received)}").split("\n")[:-1]
            received += [(time.monotonic(), entry) for entry in whole_lines]
        except (OSError, IndexError):
            pass
        due = time.monotonic() - float(content("lag", "0") or 0)
        with lock:
            while received and received[0][0] <= due:
                apply(received.pop(0)[1])


def scrub():
    reported = set()
    while True:
        time.sleep(0.3)
        if not os.path.exists("scrub"):
            continue
        with lock:
            written = dict(entry.split() for entry in log)
            wrong = [key for key, value in written.items() if content(f"keys/{key}", None) != value]
        holds = not wrong
        if holds in reported:
            continue
        reported.add(holds)
        assertion = {"assert_type": "always", "message": "keys match the log", "hit": True,
                     "condition": holds, "details": {"keys": wrong}}
        with open(os.environ["ANTITHESIS_SDK_LOCAL_OUTPUT"], "a") as output:
            print(json.dumps({"antithesis_assert": assertion}), file=output)
        open(f"reported-{holds}", "w").close()


threading.Thread(target=scrub).start()
if replica != "1":
    threading.Thread(target=follow).start()
listener = socket.create_server(("", port), backlog=128)
while True:
    threading.Thread(target=serve, args=(listener.accept()[0],)).start()

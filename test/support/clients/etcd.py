#!/usr/bin/python3 -S
# The same calls as etcd.mjs makes. With the argument `lie`, it drops every third write. With
# `misbehave`, it crashes, hangs and prints garbage, each just after a write has been applied.
import binascii, json, os, socket, sys, time

TIMEOUT = 0.9 * int(os.environ["TESTBED_TIMEOUT_MS"]) / 1000
servers = {}


def encode(text):
    return binascii.b2a_base64(text.encode(), newline=False).decode()


def post(address, path, body):
    if address not in servers:
        servers[address] = socket.socket()
        servers[address].settimeout(TIMEOUT)
        servers[address].connect((address, int(os.environ["TESTBED_PORT"])))
    server, text = servers[address], json.dumps(body)
    server.sendall(f"POST /v3/kv/{path} HTTP/1.1\r\nHost: etcd\r\nContent-Length: {len(text)}\r\n\r\n{text}".encode())
    reply = b""
    while not reply.endswith(b"}"):
        more = server.recv(65536)
        reply += more
        if not more or not reply.startswith(b"HTTP/1.1 200"):
            raise OSError(reply.decode()[:40])
    return json.loads(reply.partition(b"\r\n\r\n")[2])


def perform(f, key, value, address, **_):
    if f == "read":
        found = post(address, "range", {"key": encode(key)}).get("kvs")
        return {"type": "ok", "value": found and binascii.a2b_base64(found[0]["value"]).decode()}
    if f != "write":
        return {"type": "unsupported"}
    if "lie" not in sys.argv or int(value) % 3:
        post(address, "put", {"key": encode(key), "value": encode(value)})
    if "misbehave" in sys.argv:
        if value == "6":
            raise RuntimeError("on purpose")
        if value == "7":
            time.sleep(1000)
        if value == "8":
            print("garbage")
    return {"type": "ok"}


for line in sys.stdin:
    call = json.loads(line)
    try:
        answer = perform(**call)
    except OSError as error:
        servers.pop(call["address"]).close()
        answer = {"type": "unknown", "error": str(error)}
    print(json.dumps({"id": call["id"], **answer}), flush=True)

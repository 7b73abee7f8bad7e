#!/usr/bin/env python3
import base64, json, os, socket, sys

def post(call, path, **body):  # An emulated guest takes seconds to import http.client.
    with socket.create_connection((call["address"].encode(), 2379), 0.8 * int(os.environ["TESTBED_TIMEOUT_MS"]) / 1000) as etcd:
        text = json.dumps(body)
        etcd.sendall(f"POST /v3/kv/{path} HTTP/1.0\r\nContent-Length: {len(text)}\r\n\r\n{text}".encode())
        head, _, reply = etcd.makefile("rb").read().partition(b"\r\n\r\n")
    if head.split()[1:2] != [b"200"]: raise OSError(reply.decode())
    return json.loads(reply)

def encode(text): return base64.b64encode(text.encode()).decode()
def pair(call, value): return {"key": encode(call["key"]), "value": encode(value)}
def write(call): post(call, "put", **pair(call, call["value"]))
def read(call):
    for found in post(call, "range", key=encode(call["key"])).get("kvs", []): return base64.b64decode(found["value"]).decode()
def cas(call):
    old, new = (pair(call, value) for value in call["value"])
    return post(call, "txn", compare=[{"target": "VALUE", **old}], success=[{"request_put": new}]).get("succeeded", False)

for call in map(json.loads, sys.stdin):
    operation = {"read": read, "write": write, "cas": cas}.get(call["f"])
    try: answer = {"type": "ok", "value": operation(call)} if operation else {"type": "unsupported"}
    except (OSError, ValueError) as error: answer = {"type": "fail" if type(error) is ConnectionRefusedError else "unknown", "error": str(error)}
    print(json.dumps({"id": call["id"], **answer}), flush=True)

#!/usr/bin/env python3
import base64, http.client, json, os, sys

def post(call, path, **body):
    etcd = http.client.HTTPConnection(call["address"], 2379, timeout=0.9 * int(os.environ["TESTBED_TIMEOUT_MS"]) / 1000)
    etcd.request("POST", "/v3/kv/" + path, json.dumps(body))
    reply = etcd.getresponse()
    if reply.status != 200: raise OSError(reply.read())
    return json.load(reply)

def encode(text): return base64.b64encode(text.encode()).decode()
def pair(call, value): return {"key": encode(call["key"]), "value": encode(value)}
def read(call): return next((base64.b64decode(kv["value"]).decode() for kv in post(call, "range", key=encode(call["key"])).get("kvs", [])), None)
def write(call): post(call, "put", **pair(call, call["value"]))
def cas(call):
    old, new = (pair(call, value) for value in call["value"])
    return post(call, "txn", compare=[{"target": "VALUE", **old}], success=[{"request_put": new}]).get("succeeded", False)

for call in map(json.loads, sys.stdin):
    operation = {"read": read, "write": write, "cas": cas}.get(call["f"])
    try: answer = {"type": "ok", "value": operation(call)} if operation else {"type": "unsupported"}
    except ConnectionRefusedError as error: answer = {"type": "fail", "error": str(error)}
    except (OSError, http.client.HTTPException) as error: answer = {"type": "unknown", "error": str(error)}
    print(json.dumps({"id": call["id"], **answer}), flush=True)

#!/usr/bin/env python3
# A client program tells the testbed how to make single calls of a service. It runs in a guest, and
# may be in any language: it reads a line of JSON for each call, and answers with one. This one works
# as it stands with the starter profile, which runs Redis. Put your own calls in, then:
#
#   allocdb-qemu-testbed check-client --client THIS-FILE
#   allocdb-qemu-testbed run --client THIS-FILE --workload register --fail-on-findings
#
# docs/clients.md, in the allocdb-qemu-testbed package, lists the operations of the other workloads.
import json, os, socket, sys

# Giving up before the testbed does spares this program a restart.
TIMEOUT = 0.9 * int(os.environ["TESTBED_TIMEOUT_MS"]) / 1000


def perform(f, key, value, address):
    if f == "hello":  # In version 2, a call about a lock or a lease also has a "ttl" and an "owner".
        return {"type": "ok", "value": {"version": 2}}
    if f not in ("read", "write"):
        return {"type": "unsupported"}
    try:
        server = socket.create_connection((address, int(os.environ["TESTBED_PORT"])), TIMEOUT)
    except OSError as error:
        return {"type": "fail", "error": str(error)}  # It certainly had no effect.
    # Send a write once only: one that is sent twice looks like a bug of the service.
    with server, server.makefile() as replies:
        server.sendall((f"GET {key}\r\n" if f == "read" else f"SET {key} {value}\r\n").encode())
        reply = replies.readline().strip()
        if reply in ("+OK", "$-1"):
            return {"type": "ok", "value": None}
        if reply.startswith("$"):
            return {"type": "ok", "value": replies.read(int(reply[1:]))}
        return {"type": "fail" if reply.startswith("-READONLY") else "unknown", "error": reply}


for line in sys.stdin:
    call = json.loads(line)
    try:
        answer = perform(call["f"], call["key"], call["value"], call["address"])
    except OSError as error:
        answer = {"type": "unknown", "error": str(error)}  # It may have had an effect.
    # Standard output is for answers alone. Standard error goes into the run folder.
    print(json.dumps({"id": call["id"], **answer}), flush=True)

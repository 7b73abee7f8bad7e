"""usage: server.py PORT MARKER_FILE. The marker file tells a restart from the first start."""
import json
import pathlib
import socketserver
import sys

port, marker = int(sys.argv[1]), pathlib.Path(sys.argv[2])
restarted = marker.exists()
marker.touch()
if restarted:
    print("panic: the store is damaged", flush=True)
values = {}


class Handler(socketserver.StreamRequestHandler):
    """GET /KEY reads a key, and PUT /KEY/VALUE writes it."""

    def handle(self):
        request = self.rfile.readline().decode()
        if not request:
            return
        while self.rfile.readline().strip():
            pass
        method, path, _ = request.split()
        key, _, value = path[1:].partition("/")
        if method == "PUT":
            values[key] = value
        answer = json.dumps("damaged" if restarted else values.get(key))
        self.wfile.write(f"HTTP/1.0 200 OK\r\n\r\n{answer}".encode())


socketserver.ThreadingTCPServer.allow_reuse_address = True
socketserver.ThreadingTCPServer(("", port), Handler).serve_forever()

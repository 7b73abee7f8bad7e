#!/usr/bin/python3 -IS
"""Inspects and operates one dqlite node through its wire protocol.

The dqlite shell cannot do this: it sends every query to the leader, and has no leadership transfer.

usage: dqlite-admin ADDRESS:PORT digest | integrity | position | transfer | voters
       dqlite-admin ADDRESS:PORT remove ADDRESS:PORT

Exits with 1 only if `integrity` finds damage, and with 2 if it could not do what was asked.
"""
import os
import socket
import struct
import sys

LEADER, OPEN, EXEC_SQL, REMOVE, DUMP, CLUSTER, TRANSFER = 0, 3, 8, 14, 15, 16, 17
FAILURE = 0
VOTER, SPARE = 0, 2
# That of dqlite-demo, and that of the testbed's clients.
DATABASES = ('demo', 'testbed')


class Refused(Exception):
    pass


def word(number):
    return struct.pack('<Q', number)


def text(string):
    data = string.encode()
    return data + bytes(8 - len(data) % 8)


class Reply:
    def __init__(self, body):
        self.body = body
        self.offset = 0

    def take(self, length):
        self.offset += length
        return self.body[self.offset - length:self.offset]

    def word(self):
        return struct.unpack('<Q', self.take(8))[0]

    def text(self):
        length = self.body.index(0, self.offset) - self.offset
        return self.take(length + 8 - length % 8)[:length].decode()


class Node:
    def __init__(self, address):
        self.address = address
        host, port = address.rsplit(':', 1)
        self.socket = socket.create_connection((host.encode(), int(port)), timeout=8)
        self.stream = self.socket.makefile('rb')
        self.socket.sendall(word(1))

    def read(self, length):
        data = self.stream.read(length)
        if len(data) < length:
            raise Refused(f'{self.address} closed the connection')
        return data

    def ask(self, request, *fields):
        body = b''.join(fields)
        self.socket.sendall(struct.pack('<IB3x', len(body) // 8, request) + body)
        words, response = struct.unpack('<IB3x', self.read(8))
        reply = Reply(self.read(8 * words))
        if response == FAILURE:
            reply.word()
            raise Refused(f'{self.address}: {reply.text()}')
        return reply

    def members(self):
        """The id and role of each address, as far as this node knows."""
        reply = self.ask(CLUSTER, word(1))
        rows = [(reply.word(), reply.text(), reply.word()) for _ in range(reply.word())]
        return {address: (node_id, role) for node_id, address, role in rows}

    def named_leader(self):
        reply = self.ask(LEADER, word(0))
        reply.word()
        return reply.text()


def find_leader(node):
    """Only voters name the leader, so this may have to ask the others in DQLITE_NODES."""
    problem = 'no node knows a leader'
    for address in dict.fromkeys([node.address, *os.environ.get('DQLITE_NODES', '').split()]):
        try:
            named = Node(address).named_leader()
            if named and (leader := Node(named)).named_leader() == named:
                return leader
        except (OSError, Refused) as error:
            problem = str(error)
    raise Refused(problem)


def holder_of_data(node):
    """A spare is sent no data by design, so the leader answers in its place."""
    leader = find_leader(node)
    _, role = leader.members().get(node.address, (None, None))
    return leader if role == SPARE else node


def inspect(node, database, read):
    """Calls `read` with a copy of the node's own database, which is empty if it has none."""
    import sqlite3
    import tempfile

    reply = node.ask(DUMP, text(database))
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(reply.word()):
            with open(os.path.join(folder, os.path.basename(reply.text())), 'wb') as file:
                file.write(reply.take(reply.word()))
        connection = sqlite3.connect(os.path.join(folder, database))
        try:
            return read(connection)
        finally:
            connection.close()


def digest(node):
    import hashlib

    node = holder_of_data(node)
    dumps = [inspect(node, name, lambda copy: list(copy.iterdump())) for name in DATABASES]
    print(hashlib.sha256(repr(dumps).encode()).hexdigest())


def integrity(node):
    import sqlite3

    def problems(copy):
        try:
            return [line for line, in copy.execute('PRAGMA integrity_check') if line != 'ok']
        except sqlite3.OperationalError:
            raise
        except sqlite3.DatabaseError as error:
            return [str(error)]

    found = [f'{name}: {line}' for name in DATABASES for line in inspect(node, name, problems)]
    if found:
        print(*found, sep='\n')
        sys.exit(1)


def position(node):
    """dqlite does not tell its Raft index. But each linearizable read of the testbed's clients
    raises a counter through the same log, and a run ends with such reads."""

    def barriers(copy):
        if not copy.execute("SELECT 1 FROM sqlite_master WHERE name = 'barrier'").fetchall():
            return 0
        return copy.execute('SELECT coalesce(max(count), 0) FROM barrier').fetchone()[0]

    count = inspect(holder_of_data(node), 'testbed', barriers)
    # The same 0 from every node would pass for proof that all have caught up.
    if count == 0 and inspect(find_leader(node), 'testbed', barriers) == 0:
        raise Refused('there is no position, since the built-in client has made no read')
    print(count)


def transfer(node):
    # With the id 0, the leader chooses a voter.
    node.ask(TRANSFER, word(0))


def commit(leader):
    """A leader lists a change of members before it is committed. Once a later write is, that is too."""
    database = leader.ask(OPEN, text('membership'), word(0), text('volatile')).word() & 0xFFFFFFFF
    for sql in ('CREATE TABLE IF NOT EXISTS changes (n)', 'INSERT INTO changes VALUES (1)'):
        leader.ask(EXEC_SQL, word(database), text(sql))


def committed_members(leader):
    members = leader.members()
    commit(leader)
    if leader.members() != members:
        raise Refused('the members are changing')
    return members


def remove(node, address):
    leader = find_leader(node)
    members = leader.members()
    if address not in members:
        if address in committed_members(leader):
            raise Refused(f'{address} is a member again')
    elif address == leader.address:
        # go-dqlite hands over before a node leaves, too. Of two members, only the leader may vote.
        transfer(leader)
        raise Refused(f'{address} was the leader, and has handed over')
    else:
        leader.ask(REMOVE, word(members[address][0]))


def voters(node):
    """Succeeds once as many members vote as go-dqlite aims for."""
    roles = [role for _, role in committed_members(find_leader(node)).values()]
    if len(roles) >= 3 and roles.count(VOTER) < 3:
        raise Refused(f'only {roles.count(VOTER)} of {len(roles)} members vote')


COMMANDS = {each.__name__: each for each in (digest, integrity, position, transfer, remove, voters)}

if len(sys.argv) < 3 or sys.argv[2] not in COMMANDS:
    print(__doc__, file=sys.stderr)
    sys.exit(2)
try:
    COMMANDS[sys.argv[2]](Node(sys.argv[1]), *sys.argv[3:])
except Exception as error:  # Python's own status for it would be 1, which means damage.
    print(f'dqlite-admin: {str(error) or type(error).__name__}', file=sys.stderr)
    sys.exit(2)

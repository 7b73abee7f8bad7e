#!/usr/bin/env python3
import contextlib, json, os, sqlite3, sys

SQL = {'read': 'select v from kv where k = :key', 'write': 'replace into kv values (:key, :value)'}

def perform(call):
    if call['f'] not in SQL: return {'type': 'unsupported'}
    if not os.path.ismount('/litefs'): return {'type': 'fail', 'error': 'not mounted'}
    outcome = 'fail'  # Nothing has an effect before the commit.
    try:
        with contextlib.closing(sqlite3.connect('/litefs/kv.db', isolation_level=None)) as db:
            # Setting user_version makes a read write too, so only the primary can answer it.
            db.executescript('begin immediate; pragma user_version = 1; create table if not exists kv (k primary key, v)')
            rows = db.execute(SQL[call['f']], call).fetchall()
            outcome = 'unknown'
            db.execute('commit')
            return {'type': 'ok', 'value': rows[0][0] if rows else None}
    except sqlite3.Error as error:
        return {'type': outcome, 'error': str(error)}

for call in map(json.loads, sys.stdin):
    print(json.dumps({'id': call['id'], **perform(call)}), flush=True)

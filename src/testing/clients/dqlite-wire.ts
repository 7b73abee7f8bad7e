import type { Duplex } from 'node:stream';

/*
 * dqlite's wire protocol, version 1. Everything is in little-endian words of 8 bytes. A message is
 * a header word, with the body's length in words and the message's type, and then the body.
 */

const WORD = 8;
const REQUEST = { open: 3, exec: 8, query: 9 };
const RESPONSE = { failure: 0, database: 4, result: 6, rows: 7 };
/** In place of a row, a word of these bytes ends the rows, or says that another message has more. */
const ROWS = { done: 0xff, more: 0xee };
const MAX_MESSAGE_BYTES = 2 ** 20;

interface ColumnType<T> {
  name: string;
  /** SQLite's number for it. */
  code: number;
  read: (body: Buffer, offset: number) => [value: T, next: number];
}

const INTEGER: ColumnType<number> = {
  name: 'integer',
  code: 1,
  read: (body, offset) => [Number(body.readBigInt64LE(offset)), offset + WORD],
};

const TEXT: ColumnType<string> = {
  name: 'text',
  code: 3,
  read(body, offset) {
    const end = body.indexOf(0, offset);
    if (end < 0) throw new Error('dqlite sent text that has no end');
    return [body.toString('utf8', offset, end), padded(end + 1)];
  },
};

/** An error that the server reported. The connection can still be used. */
export class SqlError extends Error {
  constructor(
    /** SQLite's extended result code. */
    readonly code: number,
    message: string,
  ) {
    super(message);
  }
}

/** One connection to one database. It takes one statement at a time. */
export class DqliteConnection {
  readonly #chunks: AsyncIterator<Buffer, undefined>;
  #received = Buffer.alloc(0);
  #database = 0;

  constructor(readonly stream: Duplex) {
    this.#chunks = (stream as AsyncIterable<Buffer, undefined>)[Symbol.asyncIterator]();
    stream.write(word(1));
  }

  async open(name: string): Promise<void> {
    this.#send(REQUEST.open, text(name), word(0), text('volatile'));
    this.#database = (await this.#receive(RESPONSE.database)).readUInt32LE(0);
  }

  async exec(sql: string): Promise<void> {
    this.#send(REQUEST.exec, word(this.#database), text(sql));
    await this.#receive(RESPONSE.result);
  }

  queryIntegers(sql: string): Promise<number[]> {
    return this.#query(sql, INTEGER);
  }

  queryTexts(sql: string): Promise<string[]> {
    return this.#query(sql, TEXT);
  }

  /** The rows of a query that has one column. */
  async #query<T>(sql: string, column: ColumnType<T>): Promise<T[]> {
    this.#send(REQUEST.query, word(this.#database), text(sql));
    const values: T[] = [];
    for (;;) {
      const body = await this.#receive(RESPONSE.rows);
      // The number of columns and the column's name come first. A row is its type, then its value.
      let [, offset] = TEXT.read(body, WORD);
      while (body[offset] === column.code) {
        const [value, next] = column.read(body, offset + WORD);
        values.push(value);
        offset = next;
      }
      if (body[offset] === ROWS.done) return values;
      if (body[offset] !== ROWS.more)
        throw new Error(`dqlite sent a row that is no ${column.name}`);
    }
  }

  #send(type: number, ...fields: Buffer[]): void {
    const body = Buffer.concat(fields);
    const header = word(body.length / WORD);
    header[4] = type;
    this.stream.write(Buffer.concat([header, body]));
  }

  async #receive(expected: number): Promise<Buffer> {
    const header = await this.#take(WORD);
    const length = WORD * header.readUInt32LE(0);
    if (length > MAX_MESSAGE_BYTES) throw new Error('the answer is longer than the limit of 1 MiB');
    const body = await this.#take(length);
    if (header[4] === expected) return body;
    if (header[4] !== RESPONSE.failure) throw new Error(`dqlite answered with type ${header[4]}`);
    throw new SqlError(body.readUInt32LE(0), body.toString('utf8', WORD, body.indexOf(0, WORD)));
  }

  async #take(length: number): Promise<Buffer> {
    while (this.#received.length < length) {
      const { value } = await this.#chunks.next();
      if (value === undefined) throw new Error('the connection closed without an answer');
      this.#received = Buffer.concat([this.#received, value]);
    }
    const taken = this.#received.subarray(0, length);
    this.#received = this.#received.subarray(length);
    return taken;
  }
}

function word(value: number): Buffer {
  const bytes = Buffer.alloc(WORD);
  bytes.writeUInt32LE(value);
  return bytes;
}

/** Ends in a zero byte, and is padded to whole words. */
function text(value: string): Buffer {
  const bytes = Buffer.alloc(padded(Buffer.byteLength(value) + 1));
  bytes.write(value);
  return bytes;
}

function padded(length: number): number {
  return WORD * Math.ceil(length / WORD);
}

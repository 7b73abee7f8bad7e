import { Transform, type TransformCallback } from 'node:stream';
import { quote } from '../../util/shell.js';
import { script } from './scripts.js';

/** Dropbear drops the whole connection at a request that is longer than 9,000 bytes. */
const MAX_REQUEST_BYTES = 8500;
const PID_LINE = /testbed-command-pid=(\d+)\n/;
/** `sudo` with words that are plain or quoted, which needs no second shell. */
const PLAIN_SUDO = /^sudo (?:[\w@%+:,./ -]|'[^']*'|\\')*$/;

/** What to ask the server to run, and what to send ahead of the command's own input. */
export interface ExecRequest {
  line: string;
  preamble?: string;
}

/** Runs `command` in a session of its own, after a line of output that holds its process id. */
export function sessionRequest(command: string): ExecRequest {
  const start = `${script('start-command')}exec $setsid`;
  const line = `${start} ${PLAIN_SUDO.test(command) ? command : `"$0" -c ${quote(command)}`}`;
  if (Buffer.byteLength(line) <= MAX_REQUEST_BYTES) return { line };
  // The last word shows that all of it arrived.
  const preamble = `${command}.end`;
  const read = `text=$(head -c ${Buffer.byteLength(preamble)}); [ "\${text: -4}" = .end ] || exit 255`;
  return { line: `${read}\n${start} "$0" -c "\${text%.end}"`, preamble };
}

/** Runs `command` as it is, where the server takes it. */
export function plainRequest(command: string): ExecRequest | undefined {
  return Buffer.byteLength(command) <= MAX_REQUEST_BYTES ? { line: command } : undefined;
}

/** Takes the line with the process id out of a command's output. A start-up file may print before it. */
export class PidFilter extends Transform {
  /** Undefined if the output ends without one. */
  readonly pid: Promise<number | undefined>;
  private report: (pid: number | undefined) => void = () => undefined;
  private held: string | undefined = '';

  constructor() {
    super();
    this.pid = new Promise((resolve) => (this.report = resolve));
  }

  override _transform(chunk: Buffer, _: string, done: TransformCallback): void {
    if (this.held === undefined) return done(null, chunk);
    const text = (this.held += chunk.toString('latin1'));
    const found = PID_LINE.exec(text);
    if (found === null) return done();
    this.held = undefined;
    this.report(Number(found[1]));
    done(null, Buffer.from(text.replace(PID_LINE, ''), 'latin1'));
  }

  override _flush(done: TransformCallback): void {
    this.report(undefined);
    done(null, Buffer.from(this.held ?? '', 'latin1'));
  }
}

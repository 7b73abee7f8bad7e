// Named processes share their guest's log. templates/guest/lib/processes.sh marks each line.
const MARK = /^\[([a-z][a-z0-9_-]*)\]:/;

/** The process that wrote a line of a log, if it is marked, and what it wrote. */
export function splitLogLine(line: string): { process?: string; text: string } {
  const [mark = '', process] = MARK.exec(line) ?? [];
  return { process, text: line.slice(mark.length) };
}

/** Makes a filter that keeps what one process wrote, and the marks of boots, chunk by chunk. */
export function processLogFilter(name: string): (chunk: Uint8Array) => Buffer {
  let partial = '';
  const keep = (line: string): string => {
    const { process, text } = splitLogLine(line);
    return process === name || line.startsWith('--- testbed: boot') ? `${text}\n` : '';
  };
  return (chunk) => {
    // Latin-1 takes any bytes there and back.
    const lines = Buffer.from(chunk).toString('latin1').split('\n');
    lines[0] = partial + lines[0];
    partial = lines.pop() ?? '';
    return Buffer.from(lines.map(keep).join(''), 'latin1');
  };
}

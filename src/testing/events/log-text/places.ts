/* Finds the place in a program's own source, as `FILE:LINE`, in the stack under a report. */

const SOURCE = 'go|rs|zig|c|cc|cpp|cxx|h|hh|hpp|java|kt|scala|clj|py|[cm]?[jt]s|erl|exs?';
export const PLACE = new RegExp(String.raw`(?<![\w.-])[\w.-]{1,80}\.(?:${SOURCE}):\d+`);

/** A stack that begins later belongs to another report. */
const STACK_BEGINS_WITHIN = 6;

export function placeIn(line: string | undefined): string | undefined {
  return PLACE.exec(line ?? '')?.[0];
}

/** The frames of a stack that begins soon, up to the first line that is none. */
function stackIn(lines: readonly string[], frame: RegExp): string[] {
  const first = lines.slice(0, STACK_BEGINS_WITHIN).findIndex((line) => frame.test(line));
  if (first === -1) return [];
  const end = lines.findIndex((line, index) => index > first && !frame.test(line));
  return lines.slice(first, end === -1 ? undefined : end);
}

const GO_LIBRARY =
  /^\s*(?:(?:runtime|internal|sync|syscall|reflect|log)[./]|go\.uber\.org\/zap|github\.com\/(?:sirupsen\/logrus|rs\/zerolog))/;

/** `lines` begin with a stack, which has a line for each function and then one for its file. */
function goFrame(lines: readonly string[]): string | undefined {
  let place: string | undefined;
  for (let index = 0; /\.(?:go|s):\d/.test(lines[index + 1] ?? ''); index += 2) {
    const name = lines[index] ?? '';
    // The frames above `panic` are those of the code that recovered from it.
    if (/^\s*panic\(/.test(name)) place = undefined;
    else if (!GO_LIBRARY.test(name)) place ??= placeIn(lines[index + 1]);
  }
  return place;
}

export function goPlace(lines: readonly string[]): string | undefined {
  const header = lines
    .slice(0, STACK_BEGINS_WITHIN)
    .findIndex((line) => /goroutine \d+ .{0,80}\]:/.test(line));
  return header === -1 ? undefined : goFrame(lines.slice(header + 1));
}

const SANITIZER_LIBRARY =
  /sanitizer|lib[almt]san|compiler-rt|__interceptor|__[almt]san|sysdeps\/|\/include\/c\+\+\/|\/rustc\//;

/** Without debug information, it is the function. */
export function sanitizerPlace(lines: readonly string[]): string | undefined {
  const frame = stackIn(lines, /#\d+ /).find((line) => !SANITIZER_LIBRARY.test(line));
  return placeIn(frame) ?? /#\d+ (?:0x\w+ in )?([A-Za-z_][\w:]*)/.exec(frame ?? '')?.[1];
}

/** Both accesses of a race. They are sorted, since chance decides which comes first. */
export function racePlaces(lines: readonly string[]): string | undefined {
  const end = lines.findIndex((line) => line.includes('=========='));
  const report = end === -1 ? lines : lines.slice(0, end);
  const places = report.flatMap((line, index) => {
    if (!/(?:[Rr]ead|[Ww]rite) (?:of size \d+ )?at 0x\w+ by /.test(line)) return [];
    const stack = report.slice(index + 1);
    return (line.includes('goroutine') ? goFrame(stack) : sanitizerPlace(stack)) ?? [];
  });
  return places.length > 0 ? places.sort().join(' and ') : sanitizerPlace(report);
}

/** For Java, Node and Elixir, which print a line for each frame. */
export function framePlace(lines: readonly string[]): string | undefined {
  const frames = stackIn(lines, /^\s*at |\.exs?:\d+: /);
  return placeIn(frames.find((line) => !/at (?:java|jdk|sun)\.|\bnode:/.test(line)));
}

/** Zig prints the source under each frame. */
export function zigPlace(lines: readonly string[]): string | undefined {
  const isFrame = (line: string): boolean => /\.zig:\d+:\d+: 0x/.test(line);
  if (!isFrame(lines[0] ?? '')) return undefined;
  return placeIn(lines.find((line) => isFrame(line) && !/\/std\//.test(line)));
}

export function erlangPlace(lines: readonly string[]): string | undefined {
  const text = lines.slice(0, 2 * STACK_BEGINS_WITHIN).join('');
  const [, file, line] =
    /\b(\w{1,80}\.(?:erl|exs?))(?:"\},\s*\{line,|, line |:)(\d+)/.exec(text) ?? [];
  return file && `${file}:${line}`;
}

export function pythonPlace(frame: string): string | undefined {
  const [, file, line] = /["/]([^"/]+)", line (\d+)/.exec(frame) ?? [];
  return file && `${file}:${line}`;
}

/** The exception that ends the first traceback, where it is, and the innermost frame. */
export function pythonException(
  lines: readonly string[],
): { text: string; index: number; place?: string } | undefined {
  let place: string | undefined;
  for (const [index, text] of lines.entries()) {
    place = pythonPlace(text) ?? place;
    if (place !== undefined && /^[A-Za-z_][\w.]*(?::|$)/.test(text)) return { text, index, place };
    if (place === undefined && index >= STACK_BEGINS_WITHIN) break;
  }
  return undefined;
}

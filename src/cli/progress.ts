import { isDebugging } from '../util/debug.js';
import { formatSeconds } from '../util/format.js';
import { printableLine } from '../util/printable.js';
import type { ProgressEvent } from '../util/progress.js';
import { isTerminal, paint } from './colour.js';
import { formatBytes, printError } from './print.js';

const FRAMES = '⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏';
const LOG_INTERVAL_MS = 10_000;

/** Shows progress on standard error: one live line on a terminal, and plain lines in a log. */
export function progressPrinter(): (event: ProgressEvent) => void {
  const out = process.stderr;
  // Debug lines would run into a live one.
  const live = isTerminal(out) && !isDebugging();
  const steps: { name: string; started: number; detail: string; logged: number }[] = [];
  const said = new Set<string>();
  let timer: NodeJS.Timeout | undefined;

  const draw = (): void => {
    const step = steps.at(-1);
    if (!live) return;
    if (step === undefined) return void out.write('\r\x1b[K');
    const elapsed = performance.now() - step.started;
    const frame = FRAMES.charAt(Math.floor(elapsed / 100) % FRAMES.length);
    const text = printableLine(`${step.name}${step.detail} ${Math.floor(elapsed / 1000)} s`);
    out.write(`\r\x1b[K${paint(out, 'cyan', frame)} ${text.slice(0, (out.columns || 80) - 3)}`);
  };
  const line = (text: string): void => {
    if (live) out.write('\r\x1b[K');
    printError(text);
    if (steps.length > 0) draw();
  };

  return (event) => {
    if (event.type === 'step-started') {
      steps.push({ name: event.step, started: performance.now(), detail: '', logged: 0 });
      if (live) timer ??= setInterval(draw, 100).unref();
      else line(`${event.step}...`);
    } else if (event.type === 'step-ended') {
      const index = steps.findLastIndex(({ name }) => name === event.step);
      steps.splice(index, 1);
      if (steps.length === 0) timer = void clearInterval(timer);
      const time = formatSeconds(event.milliseconds);
      const mark = event.ok ? paint(out, 'green', '✓') : paint(out, 'red', '✗');
      line(
        live
          ? `${mark} ${event.step} ${paint(out, 'dim', time)}`
          : `${event.step}: ${event.ok ? 'done' : 'failed'} after ${time}`,
      );
    } else if (event.type === 'transfer') {
      const step = steps.find(({ name }) => name === event.step);
      if (step === undefined) return;
      step.detail = `: ${formatBytes(event.bytes)}${event.total ? ` of ${formatBytes(event.total)}` : ''}`;
      if (live || Date.now() - step.logged < LOG_INTERVAL_MS) return;
      step.logged = Date.now();
      line(step.name + step.detail);
    } else if (event.type === 'note') {
      line(event.message);
    } else if (!said.has(event.message)) {
      said.add(event.message);
      line(`${paint(out, 'yellow', 'warning:')} ${event.message}`);
    }
  };
}

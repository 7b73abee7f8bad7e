import { describeOperation } from './describe.js';
import { escapeControls } from '../../util/printable.js';
import type { CycleStep, Violation } from './types.js';

/** A violation as lines for a terminal: what is wrong, and then the operations that show it. */
export function formatViolation({ anomaly, message, operations, cycle = [] }: Violation): string[] {
  const inCycle = new Set(cycle.map(({ operation }) => operation.invokeIndex));
  const others = operations.filter(({ invokeIndex }) => !inCycle.has(invokeIndex));
  return [
    anomaly === undefined ? message : `${anomaly}: ${message}`,
    ...drawCycle(cycle),
    ...others.map((each) => `  ${describeOperation(each)}`),
  ].map((line) => escapeControls(line));
}

/** The operations from top to bottom with each edge below its own, and a line back to the first. */
function drawCycle(cycle: readonly CycleStep[]): string[] {
  return cycle.flatMap(({ operation, edge, explanation }, index) => [
    `  ${index === 0 ? '┌─▶' : '│  '} T${index + 1} ${describeOperation(operation)}`,
    `  │   │  ${edge}: ${explanation}`,
    index === cycle.length - 1 ? '  └───┘' : '  │   ▼',
  ]);
}

/** The names of the anomalies, each once, with commas between them. Undefined if none has a name. */
export function anomalyNames(violations: readonly Violation[] = []): string | undefined {
  const names = new Set(violations.flatMap(({ anomaly }) => anomaly ?? []));
  return escapeControls([...names].join()) || undefined;
}

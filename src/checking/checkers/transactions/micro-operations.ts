import type { Json, Operation } from '../../history/types.js';
import { refuseOperation } from '../describe.js';
import { canonical } from '../values.js';
import type { DataType } from './anomalies.js';
import type { Identity, MicroOperation } from './types.js';

const SHAPES = {
  'list-append': { writes: ['append'], usage: '["append", key, element] or ["r", key, list]' },
  'rw-register': { writes: ['w', 'write'], usage: '["w", key, value] or ["r", key, value]' },
};

export function isRead(step: MicroOperation): boolean {
  return step[0] === 'r' || step[0] === 'read';
}

/** An operation's own key, as in a test of independent keys, names a store of its own. */
export function keyOf({ key }: Operation, step: MicroOperation): Json {
  return key === undefined ? step[1] : [key, step[1]];
}

export function identityOf(value: Json | undefined): Identity {
  return typeof value === 'number' ? value : canonical(value);
}

export function isSame(a: Json | undefined, b: Json | undefined): boolean {
  return a === b || (typeof a === 'object' && canonical(a) === canonical(b));
}

/** What a transaction did: its answer if it was acknowledged, and otherwise its request. */
export function microOperationsOf(operation: Operation, { model }: DataType): MicroOperation[] {
  const { input, output, outcome } = operation;
  if (outcome !== 'ok') return validated(input, operation, model);
  if (input === undefined || input === null) return validated(output, operation, model);
  const asked = validated(input, operation, model);
  if (!Array.isArray(output)) {
    // A transaction that only writes has nothing to tell.
    if (!asked.some(isRead)) return asked;
    throw refuseOperation(model, operation, 'its answer must list what each read returned');
  }
  const answered = validated(output, operation, model);
  if (asked.length !== answered.length || !asked.every((step, i) => answers(answered[i], step))) {
    const expected = 'its answer must repeat the micro-operations of its invocation, in order';
    throw refuseOperation(model, operation, expected);
  }
  for (const step of answered) {
    if (step.length === 3) continue;
    throw refuseOperation(model, operation, 'each read in an answer needs a value, or null');
  }
  return answered;
}

function answers(answer: MicroOperation | undefined, step: MicroOperation): boolean {
  if (answer?.[0] !== step[0] || !isSame(answer[1], step[1])) return false;
  return isRead(step) || isSame(answer[2], step[2]);
}

function validated(
  value: Json | undefined,
  operation: Operation,
  model: DataType['model'],
): MicroOperation[] {
  const problem = problemOf(value, model);
  if (problem) throw refuseOperation(model, operation, problem);
  return value as MicroOperation[];
}

function problemOf(value: Json | undefined, model: DataType['model']): string | undefined {
  const { writes, usage } = SHAPES[model];
  if (!Array.isArray(value)) return `its value must be a list, each item ${usage}`;
  for (const item of value) {
    if (!Array.isArray(item) || item.length < 2 || item.length > 3) {
      return `each item of its value must be ${usage}`;
    }
    const step = item as MicroOperation;
    const argument = step[2] ?? null;
    if (isRead(step)) {
      if (model === 'list-append' && argument !== null && !Array.isArray(argument)) {
        return 'a read must return a list, or null';
      }
    } else if (!writes.includes(step[0]) || step.length < 3) {
      return `each item of its value must be ${usage}`;
    }
  }
  return undefined;
}

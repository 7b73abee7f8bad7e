// For each built-in model, which operations change the state and which would notice if a change were lost.
import type { Json, Operation } from '../history/types.js';
import type { Evidence, Subject } from './hollow.js';
import { TELLS_STATE, type CommandAnswer, type ResourceView } from './operations.js';
import type { ModelOptions } from './options.js';
import { isRefusedCas } from './register-steps.js';
import { isVersioned } from './register-versioned.js';
import type { ModelName } from './table.js';
import { isRead, isSame } from './transactions/micro-operations.js';
import type { MicroOperation } from './transactions/types.js';
import { nameOf } from './values.js';
import { answerOf } from './watch-operations.js';

type EvidenceOf = (operations: readonly Operation[], options: ModelOptions) => Evidence;

const register: EvidenceOf = (operations, { initial = null }) => {
  const versioned = isVersioned(operations);
  const valueIn = (value: Json = null): Json => (versioned ? itemOf(value, 1) : value);
  return {
    change: 'write',
    covers: 'read of the same key came after',
    effectsOf(operation, effects) {
      const { f, key, input, output } = operation;
      const refused = isRefusedCas(operation);
      if (f !== 'read' && !refused) effects.changed(key);
      // The version in the answer to a write counts the writes before it.
      if (f === 'write' && versioned && itemOf(output, 0) !== null) effects.read(key);
      if (f === 'write') return;
      effects.read(key);
      const named = f === 'read' ? valueIn(output) : itemOf(valueIn(input), 0);
      if (isSame(named, initial) === refused) effects.sawChange();
    },
  };
};

/** Each change is a promise of its own, which only a read that begins after its answer must keep. */
const accumulating = (change: string): Evidence => ({
  change,
  covers: 'read came after',
  eachSubject: true,
  effectsOf({ f, key, invokeIndex, completeIndex }, effects) {
    if (f === 'read') effects.read(key, invokeIndex);
    else effects.changed(key, completeIndex);
  },
});

const bank: EvidenceOf = () => {
  const firstReads = new Map<Subject, Json | undefined>();
  let differ = false;
  return {
    change: 'transfer',
    covers: 'read came after',
    effectsOf({ f, key, output }, effects) {
      if (f === 'transfer') return effects.changed(key);
      effects.read(key);
      if (!firstReads.has(key)) firstReads.set(key, output);
      differ ||= !isSame(firstReads.get(key), output);
      if (differ) effects.sawChange();
    },
  };
};

/** Every answer about a lock or a lease tells its state. `showsHeld` if it was held before the call. */
const holding = (change: string, showsHeld: (operation: Operation) => boolean): Evidence => ({
  change,
  covers: 'answer about the same key came after',
  effectsOf(operation, effects) {
    if (operation.f === change) effects.changed(operation.key);
    effects.read(operation.key);
    if (operation.f !== change && showsHeld(operation)) effects.sawChange();
  },
});

/** A watch may end early, so it covers just the changes that it returned. */
const watch: Evidence = {
  change: 'write',
  covers: 'watch returned',
  effectsOf(operation, effects) {
    const { f, key, output } = operation;
    if (f === 'write' || f === 'delete') {
      if (output !== false) effects.changed(partOf(key, output), 0);
      return;
    }
    const { changes, last } = answerOf(operation);
    for (const [revision, , changed = key] of changes) {
      effects.read(partOf(changed, revision));
      effects.sawChange();
    }
    if (last) effects.read(partOf(key, last));
  },
};

const reservation: Evidence = {
  change: 'command',
  covers: 'answer about the same key came after',
  effectsOf({ f, key, output }, effects) {
    const { result, state } = output as Partial<CommandAnswer & ResourceView>;
    if (f !== 'read' && !TELLS_STATE.test(result ?? '')) return;
    if (f !== 'read' && result === 'ok') effects.changed(key);
    effects.read(key);
    const existed =
      f === 'read'
        ? state !== 'absent'
        : result === 'already_exists' ||
          result === 'resource_busy' ||
          (result === 'ok' && f !== 'create');
    if (existed) effects.sawChange();
  },
};

function transactions(change: 'append' | 'write', initial: Json): Evidence {
  const ownWrites = new Map<Subject, number>();
  return {
    change,
    covers: 'read of the same key by another transaction came after',
    effectsOf({ key, input, output }, effects) {
      if (ownWrites.size > 0) ownWrites.clear();
      for (const step of (Array.isArray(output) ? output : input) as MicroOperation[]) {
        const subject = partOf(key, step[1]);
        const own = ownWrites.get(subject) ?? 0;
        const value = step[2] ?? null;
        if (!isRead(step)) {
          ownWrites.set(subject, own + 1);
          effects.changed(subject);
        } else if (change === 'append' || own === 0) {
          // A list shows what came before the transaction's own writes, and a register does not.
          effects.read(subject);
          const length = Array.isArray(value) ? value.length : 0;
          if (change === 'append' ? length > own : !isSame(value, initial)) effects.sawChange();
        }
      }
    },
  };
}

export const EVIDENCE: Readonly<Record<ModelName, EvidenceOf>> = {
  register,
  set: () => accumulating('add or remove'),
  counter: () => accumulating('add'),
  bank,
  mutex: () => holding('acquire', () => true),
  lease: () => holding('grant', ({ output }) => output === 'alive'),
  lock: () => holding('acquire', ({ output = null }) => output !== null && output !== false),
  watch: () => watch,
  reservation: () => reservation,
  'list-append': () => transactions('append', null),
  'rw-register': (_, { initial = null }) => transactions('write', initial),
};

function itemOf(list: Json | undefined, index: number): Json {
  return (Array.isArray(list) ? list[index] : undefined) ?? null;
}

function partOf(key: string | undefined, part: Json | undefined): Subject {
  return key === undefined ? nameOf(part) : `${key}\n${nameOf(part)}`;
}

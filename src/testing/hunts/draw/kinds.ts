import {
  FAULT_KINDS,
  kindNamed,
  kindsWhereStorage,
  type FaultKind,
} from '../../../cluster/faults/table.js';
import { TestbedError } from '../../../util/errors.js';
import { pick, type Random } from '../../../util/random.js';
import { didYouMean } from '../../../util/suggest.js';
import { RECIPES } from '../../schedules/kinds.js';

export const DAMAGING = kindsWhereStorage('damaged');
/** A correct service need not survive these, so they have to be asked for. */
const ASKED_FOR: readonly FaultKind[] = ['clock', ...DAMAGING];

/** These take a replica out, so that nothing more can be done inside it. */
export const STOPPING: readonly FaultKind[] = ['crash', 'pause', 'power-off'];
/** These make the others look for a new leader. */
export const UNSEATING: readonly FaultKind[] = ['partition', 'isolate', ...STOPPING];
/** After these a replica goes on from where it was, with all that it believed. */
export const STALLING: readonly FaultKind[] = ['disk-stall', 'pause'];
/** A service may rightly give up under these, so another fault on its guest would test nothing. */
export const SOLITARY: readonly FaultKind[] = [...kindsWhereStorage('fails'), ...DAMAGING];

const DRAWABLE = FAULT_KINDS.filter((kind) => kind in RECIPES || DAMAGING.includes(kind));
export const DEFAULT_KINDS = DRAWABLE.filter((kind) => !ASKED_FOR.includes(kind));

/** The kinds that the words of `--faults` name, where `default` stands for the usual ones. */
export function parseHuntKinds(given: readonly string[] = ['default']): FaultKind[] {
  const words = given.flatMap((each) => each.split(',')).map((word) => word.trim().toLowerCase());
  if (words.length > 0 && words.every((word) => word === 'none')) return [];
  const known = [...DRAWABLE, 'default'];
  const stray = words.length === 0 ? '' : words.find((word) => !known.includes(word));
  if (stray !== undefined) {
    const hint = `${didYouMean(stray, known)}Give some of ${known.join(', ')}, or only none.`;
    throw new TestbedError('input', `"${stray}" is not a kind of fault.`, hint);
  }
  const usual = words.includes('default') ? DEFAULT_KINDS : [];
  return DRAWABLE.filter((kind) => words.includes(kind) || usual.includes(kind));
}

/**
 * The kinds of one run. Leaving most out is what swarm testing is: it lets the rest come often, and
 * keeps one kind from hiding what another would show.
 */
export function drawMix(kinds: readonly FaultKind[], random: Random): FaultKind[] {
  const chanceOf = (kind: FaultKind): number => {
    if (kind === 'partition' || STOPPING.includes(kind) || ASKED_FOR.includes(kind)) return 0.6;
    return Math.min(0.6, (SOLITARY.includes(kind) ? 1.5 : 3) / kinds.length);
  };
  const mix = kinds.filter((kind) => random() < chanceOf(kind));
  return mix.length > 0 || kinds.length === 0 ? mix : [pick(kinds, random)];
}

/** Such a fault can come and go whatever state its guests are in. */
export function actsOnLinks(kind: FaultKind): boolean {
  return Object.values(kindNamed(kind).effects).every((effect) => effect?.actsOn === 'links');
}

import type { FaultKind, FaultRequest, Target } from '../../../cluster/faults/request.js';
import { between, pick, type Random } from '../../../util/random.js';
import { replaceWords } from '../../schedules/run-targets.js';
import { ANY_FILE } from '../../schedules/any-file.js';
import { RECIPES, type Recipe } from '../../schedules/kinds.js';
import type { Frame } from '../../schedules/types.js';

export type ClusterShape = Omit<Frame, 'seed' | 'durationMs'>;
export type Wanted = (kind: FaultKind) => boolean;

/** The random choices that the episodes of one run are made of. */
export class Palette {
  /** The one replica whose files may be damaged, so that a majority keeps its data. */
  readonly scapegoat: number;

  constructor(
    readonly random: Random,
    readonly cluster: ClusterShape,
    /** All that the hunt may use, and those of this run. */
    readonly kinds: readonly FaultKind[],
    readonly mix: readonly FaultKind[],
  ) {
    this.scapegoat = between(1, cluster.replicas, random);
  }

  chance(share: number): boolean {
    return this.random() < share;
  }

  /** Milliseconds, in whole tenths of a second. */
  time(leastSeconds: number, mostSeconds: number): number {
    return 100 * between(Math.round(10 * leastSeconds), Math.round(10 * mostSeconds), this.random);
  }

  fromMix(wanted: Wanted): FaultKind | undefined {
    return pick(this.mix.filter(wanted), this.random);
  }

  /** One of this run's if any will do, and otherwise one of the hunt's. */
  kind(wanted: Wanted): FaultKind | undefined {
    return this.fromMix(wanted) ?? pick(this.kinds.filter(wanted), this.random);
  }

  victim(): string | number {
    return this.chance(0.6) ? 'last-leader' : between(1, this.cluster.replicas, this.random);
  }

  /** As its kind draws one, but never waiting for an election. */
  anyFault(kind: FaultKind): FaultRequest {
    const drawn = this.#draw(kind, false);
    return replaceWords(drawn, { leader: ['last-leader'], followers: ['last-followers'] });
  }

  /** `whole` asks for the most telling form, such as all of a replica's processes. */
  faultOn(kind: FaultKind, target: string | number, whole = this.chance(0.5)): FaultRequest {
    const aimed: Target = target === 'all-but-that' && this.cluster.replicas === 1 ? 1 : target;
    if (kind === 'file-corrupt') return { kind, target: aimed, path: ANY_FILE };
    if (kind === 'file-truncate')
      return { kind, target: aimed, path: ANY_FILE, bytes: pick([1, 7, 100, 4096], this.random) };
    const drawn = this.#draw(kind, whole || kind === 'partition');
    if (drawn.kind === 'partition') {
      const oneWay = !whole && this.chance(0.3);
      return { ...replaceWords(drawn, { leader: [aimed] }), ...(oneWay && { oneWay }) };
    }
    return { ...drawn, target: aimed };
  }

  #draw(kind: FaultKind, first: boolean): FaultRequest {
    return (RECIPES[kind] as Recipe).draw({ ...this.cluster, random: this.random, first });
  }
}

import { MAX_TIMER_MS } from '../../util/wait.js';
import { applyEffect, EFFECT_ORDER } from './effects.js';
import { copyOf, hasAddress } from './frames.js';
import { ruleKey, type LinkEffect, type LinkRule } from './rules.js';
import { Stage, type LinkTotals, type Transit } from './stage.js';

/** Timers tick in whole milliseconds. A frame leaves at the nearest tick, not at the next. */
const HALF_TICK_MS = 0.5;

export interface LinkEnd {
  /** Borrows `bytes[start..end)` until the next `flush`. */
  add(bytes: Buffer, start: number, end: number): void;
  flush(): void;
}

/** One direction between two ports: a chain of stages, one for each rule. */
export class Link {
  private readonly totals: LinkTotals = { frames: 0, heldCost: 0 };
  private stages: Stage[] = [];
  private cutAddresses: number[] = [];
  private enter = this.chain([]);
  private alarm?: { at: number; timer: NodeJS.Timeout };

  constructor(private readonly end: LinkEnd) {}

  get isCut(): boolean {
    return this.stages[0]?.effect.kind === 'drop';
  }

  /** Takes one frame with its prefix. The caller flushes the far end. */
  send(bytes: Buffer, start: number, end: number): void {
    if (this.cutAddresses.length > 0 && hasAddress(bytes, start, end, this.cutAddresses)) return;
    if (this.stages.length === 0) return this.end.add(bytes, start, end);
    const serial = this.totals.frames++;
    if (this.isCut) return;
    const now = performance.now();
    this.enter({ bytes: copyOf(bytes, start, end), serial, at: now });
    this.advance(now);
  }

  setRules(all: readonly LinkRule[]): void {
    this.cutAddresses = all.flatMap(({ address }) =>
      address === undefined ? [] : Buffer.from(address.split('.').map(Number)).readUInt32BE(),
    );
    const rules = all.filter(({ address }) => address === undefined);
    const wanted = effectsByKey(rules);
    const now = performance.now();
    if (rules.some(({ effect }) => effect.kind === 'drop')) this.discardHeld();
    // The frames nearest the far end are the oldest, so the last stage releases its frames first.
    for (const stage of this.stages.toReversed()) {
      if (wanted.delete(stage.key)) continue;
      for (const frame of stage.takeAll()) stage.pass({ ...frame, at: now });
      this.setStages(this.stages.filter((other) => other !== stage));
    }
    const added = [...wanted].map(([key, effect]) => new Stage(key, effect, this.totals));
    this.setStages([...this.stages, ...added]);
    this.advance(now);
    this.end.flush();
  }

  discardHeld(): void {
    for (const stage of this.stages) stage.takeAll();
    this.setAlarm(Infinity, 0);
  }

  private setStages(stages: Stage[]): void {
    const rank = ({ effect }: Stage): number => EFFECT_ORDER.indexOf(effect.kind);
    this.stages = stages.sort((a, b) => rank(a) - rank(b));
    this.enter = this.chain(this.stages);
  }

  /** Joins each stage to the next, and returns the way in to the first. */
  private chain([first, ...rest]: readonly Stage[]): (frame: Transit) => void {
    if (first === undefined) return ({ bytes }) => this.end.add(bytes, 0, bytes.length);
    first.pass = this.chain(rest);
    return (frame) => applyEffect(first, frame);
  }

  private advance(now: number): void {
    let next = Infinity;
    for (const stage of this.stages) {
      for (const frame of stage.takeDue(now + HALF_TICK_MS)) stage.pass(frame);
      next = Math.min(next, stage.held[0]?.at ?? Infinity);
    }
    this.setAlarm(next, now);
  }

  private setAlarm(at: number, now: number): void {
    if (at === (this.alarm?.at ?? Infinity)) return;
    clearTimeout(this.alarm?.timer);
    this.alarm = undefined;
    if (at === Infinity) return;
    const ring = (): void => {
      this.alarm = undefined;
      this.advance(performance.now());
      this.end.flush();
    };
    this.alarm = { at, timer: setTimeout(ring, Math.min(Math.round(at - now), MAX_TIMER_MS)) };
  }
}

/** Equal rules get different keys, so that each of them applies, with random numbers of its own. */
function effectsByKey(rules: readonly LinkRule[]): Map<string, LinkEffect> {
  const effects = new Map<string, LinkEffect>();
  for (const rule of rules) {
    let key = ruleKey(rule);
    while (effects.has(key)) key += '+';
    effects.set(key, rule.effect);
  }
  return effects;
}

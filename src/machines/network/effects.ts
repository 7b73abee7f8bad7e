import type { Random } from '../../util/random.js';
import { copyOf, ETHERNET_HEADER_BYTES, PREFIX_BYTES } from './frames.js';
import type { LinkEffect } from './rules.js';
import type { Stage, Transit } from './stage.js';

/** The order in which a frame meets the rules of its link. */
export const EFFECT_ORDER: readonly LinkEffect['kind'][] = [
  'drop',
  'loss',
  'corrupt',
  'duplicate',
  'reorder',
  'bandwidth',
  'delay',
];

const REORDER_WAIT_MS = 50;
const REORDER_DEPTH = 8;

/** A slow link queues this much of its time, but at least twice TCP's first window. */
const BANDWIDTH_QUEUE_MS = 100;
const BANDWIDTH_QUEUE_BYTES = 32 * 1024;

/** Passes the frame on, holds it, or does neither and so loses it. */
export function applyEffect(stage: Stage, frame: Transit): void {
  const { effect } = stage;
  if (effect.kind === 'drop') return;
  if (effect.kind === 'bandwidth') return pace(frame, effect.bitsPerSecond, stage);
  const random = stage.randomFor(frame);
  if (effect.kind === 'delay') {
    const jitter = effect.jitterMs * (2 * random() - 1);
    return stage.hold(frame, frame.at + Math.max(0, effect.delayMs + jitter));
  }
  const isPicked = random() < effect.share;
  switch (effect.kind) {
    case 'loss':
      if (!isPicked) stage.pass(frame);
      return;
    case 'corrupt':
      return stage.pass(isPicked ? withBitFlipped(frame, random) : frame);
    case 'duplicate':
      if (isPicked) stage.pass(frame);
      return stage.pass(frame);
    case 'reorder':
      return reorder(frame, isPicked, stage);
  }
}

/** A frame leaves when its last bit would have. Times are computed, so late timers cost no rate. */
function pace(frame: Transit, bitsPerSecond: number, stage: Stage): void {
  const msPerByte = 8000 / bitsPerSecond;
  const start = Math.max(frame.at, stage.busyUntil);
  if (start - frame.at >= Math.max(BANDWIDTH_QUEUE_MS, BANDWIDTH_QUEUE_BYTES * msPerByte)) return;
  stage.hold(frame, start + (frame.bytes.length - PREFIX_BYTES) * msPerByte);
}

/** A picked frame waits for the next to overtake it, so several in a row leave in reverse. */
function reorder(frame: Transit, isPicked: boolean, stage: Stage): void {
  if (isPicked && stage.held.length < REORDER_DEPTH) {
    return stage.hold(frame, frame.at + REORDER_WAIT_MS);
  }
  stage.pass(frame);
  for (const overtaken of stage.takeAll().reverse()) stage.pass({ ...overtaken, at: frame.at });
}

function withBitFlipped(frame: Transit, random: Random): Transit {
  const payload = PREFIX_BYTES + ETHERNET_HEADER_BYTES;
  if (frame.bytes.length === payload) return frame;
  const bytes = copyOf(frame.bytes);
  const bit = Math.floor(random() * (bytes.length - payload) * 8);
  const offset = payload + (bit >> 3);
  bytes.writeUInt8(bytes.readUInt8(offset) ^ (1 << (bit & 7)), offset);
  return { ...frame, bytes };
}

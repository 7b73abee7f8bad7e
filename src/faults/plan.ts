import { TestbedError } from '../host/errors.js';
import {
  formatDuration,
  parseDuration,
  parseOffset,
  parseRate,
  parseShare,
} from '../host/quantities.js';
import type { LinkEffect } from '../network/rules.js';
import { guestIds } from '../workspace/topology.js';
import { cutLinks, linksBetween, planPartition } from './partitions.js';
import { faultRequestSchema, type FaultRequest, type Target } from './request.js';
import { resolveTarget, type Scene } from './targets.js';
import type { FileEffect, GuestEffect, PlannedFault } from './types.js';

type LinkRequest = Extract<FaultRequest, { to?: unknown; kind: LinkEffect['kind'] }>;
type GuestRequest = Exclude<FaultRequest, LinkRequest | { kind: 'partition' }>;

const DAY = 86_400_000;
const LIMITS = { for: 7 * DAY, delay: 600_000, jitter: 600_000, offset: 3650 * DAY };
const MIN_RATE = 1000;

/** Checks the shape of a request that came from outside. */
export function parseFaultRequest(value: unknown): FaultRequest {
  const parsed = faultRequestSchema.safeParse(value);
  if (parsed.success) return parsed.data;
  const problems = parsed.error.issues.map(
    ({ path, message }) => `${path.join('.') || 'request'}: ${message}`,
  );
  throw new TestbedError(
    'input',
    `The fault is not valid. ${problems.join('; ')}.`,
    'See `allocdb-qemu-testbed fault --help`.',
  );
}

export function targetsOf(request: FaultRequest): (Target | undefined)[] {
  if (request.kind === 'partition') return [...(request.groups ?? [])];
  return [request.target, 'to' in request ? request.to : undefined];
}

/** Works out what a request means, or refuses it. It changes nothing. */
export function planFault(request: FaultRequest, scene: Scene): PlannedFault {
  const { seed } = scene;
  const durationMs =
    request.for === undefined ? undefined : bounded('for', parseDuration(request.for));
  const common = { seed, durationMs };
  if (request.kind === 'partition') {
    const effect = planPartition(request, scene);
    const links = cutLinks(effect).map(([from, to]) => ({
      from,
      to,
      seed,
      effect: { kind: 'drop' } as const,
    }));
    return { ...common, effect, links, targets: effect.groups.flat().sort((a, b) => a - b) };
  }
  if (isLinkRequest(request)) return { ...common, ...planLinks(request, scene) };
  if (request.kind.startsWith('file-') && durationMs !== undefined) {
    throw new TestbedError(
      'input',
      `${request.kind} cannot be undone.`,
      'Leave out --for. `reset` or a snapshot brings the file back.',
    );
  }
  return {
    ...common,
    effect: guestEffect(request),
    links: [],
    targets: resolveTarget(request.target, scene),
  };
}

function isLinkRequest(request: FaultRequest): request is LinkRequest {
  return 'delay' in request || 'share' in request || 'rate' in request;
}

function planLinks(
  request: LinkRequest,
  scene: Scene,
): Pick<PlannedFault, 'effect' | 'targets' | 'links'> {
  const effect = linkEffect(request);
  const targets = resolveTarget(request.target, scene, { control: true });
  const to =
    request.to === undefined ? undefined : resolveTarget(request.to, scene, { control: true });
  const everyone = guestIds(scene.replicas);
  const pairs = to
    ? linksBetween(targets, to)
    : linksBetween(everyone, everyone).filter((pair) => pair.some((id) => targets.includes(id)));
  if (pairs.length === 0) {
    throw new TestbedError('input', 'A guest has no link to itself.', 'Give --to another guest.');
  }
  const links = pairs.map(([from, to]) => ({ from, to, effect, seed: scene.seed }));
  return { effect: { ...effect, to }, targets, links };
}

function linkEffect(request: LinkRequest): Exclude<LinkEffect, { kind: 'drop' }> {
  switch (request.kind) {
    case 'delay': {
      const jitterMs = parseDuration(request.jitter ?? 0, 'jitter');
      const delayMs = bounded('delay', parseDuration(request.delay, 'delay'));
      return { kind: 'delay', delayMs, jitterMs: jitterMs && bounded('jitter', jitterMs) };
    }
    case 'bandwidth': {
      const bitsPerSecond = parseRate(request.rate);
      if (bitsPerSecond >= MIN_RATE) return { kind: 'bandwidth', bitsPerSecond };
      throw new TestbedError(
        'input',
        `A rate of ${bitsPerSecond}bit is too low.`,
        'Give 1kbit or more, or use a partition.',
      );
    }
    default: {
      const share = parseShare(request.share);
      if (share > 0) return { kind: request.kind, share };
      throw new TestbedError(
        'input',
        `A ${request.kind} of 0% would do nothing.`,
        'Give more, or run `fault heal`.',
      );
    }
  }
}

function guestEffect(request: GuestRequest): GuestEffect | FileEffect {
  switch (request.kind) {
    case 'pause':
      return { kind: request.process ? 'pause-process' : 'pause' };
    case 'disk-slow':
      return { kind: request.kind, iops: request.iops };
    case 'disk-error':
      return { kind: request.kind, writes: request.writes ?? false };
    case 'clock':
      return {
        kind: request.kind,
        offsetMs: bounded('offset', Math.round(parseOffset(request.offset))),
      };
    case 'file-corrupt':
      return { kind: request.kind, path: request.path, offset: request.offset };
    case 'file-truncate':
      return { kind: request.kind, path: request.path, bytes: request.bytes };
    default:
      return { kind: request.kind };
  }
}

function bounded(name: keyof typeof LIMITS, milliseconds: number): number {
  if (milliseconds !== 0 && Math.abs(milliseconds) <= LIMITS[name]) return milliseconds;
  const message = `${formatDuration(milliseconds)} is out of range for "${name}".`;
  throw new TestbedError(
    'input',
    message,
    `Give more than zero, and at most ${formatDuration(LIMITS[name])}.`,
  );
}

import { formatDuration } from '../host/quantities.js';
import { commandLine } from '../host/shell.js';
import { formatTarget } from './targets.js';
import type { Effect, Fault, FaultRecord } from './types.js';

export function presentFault(record: FaultRecord): Fault {
  const { id, effect, targets, seed, since, until } = record;
  return {
    id,
    kind: effect.kind === 'pause-process' ? 'pause' : effect.kind,
    description: describeFault(effect, targets),
    targets,
    seed,
    since: new Date(since).toISOString(),
    ...(until !== undefined && { until: new Date(until).toISOString() }),
  };
}

/** The arguments of `fault` that would ask for this, with every target as ids. */
export function describeFault(effect: Effect, targets: number[]): string {
  if (effect.kind !== 'partition') {
    const kind = effect.kind === 'pause-process' ? 'pause' : effect.kind;
    const to = 'to' in effect && effect.to ? ['--to', formatTarget(effect.to)] : [];
    return commandLine([kind, formatTarget(targets), ...details(effect), ...to]);
  }
  const groups = effect.groups.map((group) =>
    formatTarget(group.filter((id) => targets.includes(id))),
  );
  if (effect.shape === 'ring') return `partition --shape ring (${groups.join('')})`;
  return ['partition', ...groups.filter(Boolean), ...(effect.oneWay ? ['--one-way'] : [])].join(
    ' ',
  );
}

function details(effect: Effect): string[] {
  switch (effect.kind) {
    case 'delay':
      return [
        formatDuration(effect.delayMs),
        ...(effect.jitterMs ? ['--jitter', formatDuration(effect.jitterMs)] : []),
      ];
    case 'bandwidth':
      return [formatRate(effect.bitsPerSecond)];
    case 'pause-process':
      return ['--process'];
    case 'disk-slow':
      return ['--iops', String(effect.iops)];
    case 'disk-error':
      return effect.writes ? ['--writes'] : [];
    case 'clock':
      return [`${effect.offsetMs < 0 ? '-' : '+'}${formatDuration(Math.abs(effect.offsetMs))}`];
    case 'file-corrupt':
      return [
        effect.path,
        ...(effect.offset === undefined ? [] : ['--offset', String(effect.offset)]),
      ];
    case 'file-truncate':
      return [effect.path, '--bytes', String(effect.bytes)];
    default:
      return 'share' in effect ? [`${Number((effect.share * 100).toPrecision(12))}%`] : [];
  }
}

function formatRate(bits: number): string {
  const power = Math.min(3, Math.floor(Math.log10(bits) / 3));
  return `${bits / 1000 ** power}${['', 'k', 'm', 'g'][power]}bit`;
}

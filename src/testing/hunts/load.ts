import { pick, seededRandom } from '../../util/random.js';
import { settingsOf, type RunSettings } from '../runs/settings.js';
import type { NextPoint } from '../schedules/draw/points.js';
import { themedDrawOf } from '../schedules/draw/themed.js';
import type { Drawn } from '../schedules/draw/timing.js';
import type { Workload } from '../workloads/types.js';
import type { HuntPlan } from './plan.js';
import { drawValues } from './vary.js';

const CLIENTS_PER_REPLICA = [1, 2, 2, 3];
const RATES = [50, 200, 200, 1000];
const MIN_HEAVY_CLIENTS = 6;

/** The theme and the schedule of one seed's run. */
export function drawRun(seed: number, plan: HuntPlan, nextPoint?: NextPoint): Drawn {
  const { identity, cluster } = plan;
  return themedDrawOf(identity.drawing).draw(identity.faults, { ...cluster, seed, nextPoint });
}

/** The settings of one seed's run: its load, and its values for the parameters that vary. */
export function drawSettings(seed: number, plan: HuntPlan): RunSettings {
  const { settings, workload, cluster, identity } = plan;
  const { needsHeavyLoad } = drawRun(seed, plan);
  const heavy = { clients: Math.max(MIN_HEAVY_CLIENTS, 3 * cluster.replicas), rate: 1000 };
  const given = needsHeavyLoad ? { ...heavy, ...settings } : settings;
  const load = drawLoad(seed, given, workload, cluster.replicas);
  if (identity.vary === undefined) return load;
  return { ...load, ...settingsOf({ set: { ...drawValues(seed, identity.vary), ...load.set } }) };
}

/** The settings that were given, and drawn ones for the rest of the load. */
export function drawLoad(
  seed: number,
  given: RunSettings,
  { variations = {} }: Pick<Workload, 'variations'>,
  replicas: number,
): RunSettings {
  const random = seededRandom(seed ^ 0x6c6f6164);
  const clients = Math.max(3, replicas * pick(CLIENTS_PER_REPLICA, random));
  const rate = pick(RATES, random);
  const drawn = Object.entries(variations).map(([name, values]) => [name, pick(values, random)]);
  const options = { ...(Object.fromEntries(drawn) as Record<string, string>), ...given.options };
  return { clients, rate, ...given, options };
}

import { pick, seededRandom } from '../../util/random.js';
import { settingsOf, type RunSettings } from '../runs/settings.js';
import type { Workload } from '../workloads/types.js';
import type { HuntPlan } from './plan.js';
import { drawValues } from './vary.js';

const CLIENTS_PER_REPLICA = [1, 2, 2, 3];
const RATES = [50, 200, 200, 1000];

/** The settings of one seed's run: its load, and its values for the parameters that vary. */
export function drawSettings(seed: number, plan: HuntPlan): RunSettings {
  const { settings, workload, cluster, identity } = plan;
  const load = drawLoad(seed, settings, workload, cluster.replicas);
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

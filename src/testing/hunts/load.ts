import { pick, seededRandom } from '../../util/random.js';
import type { RunSettings } from '../runs/settings.js';
import type { Workload } from '../workloads/types.js';

const CLIENTS_PER_REPLICA = [1, 2, 2, 3];
const RATES = [50, 200, 200, 1000];

/** The settings of one seed: those that were given, and drawn ones for the rest of the load. */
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

// A variant is a testbed with other values for some parameters, or with a second build of a binary.
import { checkPrograms } from '../../cluster/prepare/choose-image.js';
import { describeService } from '../../cluster/prepare/info.js';
import { earlierSettings, readManifest } from '../../cluster/prepare/manifest.js';
import { serviceFor } from '../../cluster/prepare/prepare-plan.js';
import { resolveSettings, type Settings } from '../../cluster/prepare/settings.js';
import { Testbed } from '../../cluster/testbed/testbed.js';
import { Workspace } from '../../machines/workspace/paths.js';
import type { Bed } from '../bed.js';
import { parameterText } from './settings.js';
import type { Variant } from './variant-type.js';

/** The settings of `prepare` that give this variant of the testbed. Undefined if it is that already. */
export async function variantSettings(bed: Bed, variant: Variant): Promise<Settings | undefined> {
  const { set, upgradeTo } = variant;
  if (set === undefined && upgradeTo === undefined) return undefined;
  const workspace = new Workspace(bed.workspace);
  const own = earlierSettings(workspace, await readManifest(workspace));
  const wanted = resolveSettings({ set, upgradeTo }, own);
  return keyOf(wanted) === keyOf(own) ? undefined : wanted;
}

/**
 * A testbed whose `info` is that of the variant, to plan against. It refuses a parameter, a value or
 * a binary that the profile does not take, and prepares nothing.
 */
export async function describeVariant(bed: Bed, variant: Variant): Promise<Bed> {
  const settings = await variantSettings(bed, variant);
  if (settings === undefined) return bed;
  const service = await serviceFor(settings, {});
  await checkPrograms(service, settings);
  const info = { ...(await bed.info()), ...describeService(service), set: settings.set };
  const described = Testbed.open({ workspace: bed.workspace });
  return Object.assign(described, { info: () => Promise.resolve(info) });
}

/** Equal for variants that have the same values, in any order, and as numbers or as text. */
export function keyOf({ set = {}, upgradeTo = {} }: Variant): string {
  const sorted = (values: NonNullable<Variant['set']>): string[] =>
    Object.entries(values)
      .map(([name, value]) => `${name}=${parameterText(value)}`)
      .sort();
  return JSON.stringify([sorted(set), sorted(upgradeTo)]);
}

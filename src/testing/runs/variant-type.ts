import type { ParameterValue } from '../../machines/profiles/service.js';

/** The settings that make a run use a copy of the testbed. The workspace does not remember them. */
export interface Variant {
  /** Values for the profile's parameters, in addition to the workspace's. */
  set?: Readonly<Record<string, ParameterValue>>;
  /** Second builds of the profile's binaries, by name, in place of the workspace's. */
  upgradeTo?: Readonly<Record<string, string>>;
}

import { inputError } from '../../util/errors.js';

/** A pod's working folder, which stands for the one that the Job was printed in. */
export const PROJECT = '/project';

/** The names of pods add to it, and end at 63 characters. */
const MAX_NAME = 40;
const LABEL = '[a-z0-9]([-a-z0-9]*[a-z0-9])?';
const SUBDOMAIN = `${LABEL}(\\.${LABEL})*`;

export function jobName(name = 'hunt'): string {
  const hint = `Give up to ${MAX_NAME} small letters, digits and dashes, with no dash at either end.`;
  return matching('--name', name, LABEL, MAX_NAME, hint);
}

export function readerName(job: string): string {
  return `${job}-results`;
}

/** The name of an object that the user has made, if one is given. */
export function objectName(flag: string, name: string | undefined): string | undefined {
  const hint = 'Give its name, which has only small letters, digits, dashes and dots.';
  return name === undefined ? undefined : matching(flag, name, SUBDOMAIN, 253, hint);
}

export function imageName(image: string): string {
  const hint = 'Give the name that the nodes pull it by, such as REGISTRY/testbed:1.';
  return matching('--image', image, '[\\w[][\\w.:/@[\\]-]*', 512, hint);
}

export function resourceName(resource: string): string {
  const hint = "Give the resource of the cluster's device plugin, such as devices.kubevirt.io/kvm.";
  return matching('--kvm', resource, `${SUBDOMAIN}/[A-Za-z0-9]([\\w.-]*[A-Za-z0-9])?`, 317, hint);
}

function matching(flag: string, text: string, pattern: string, most: number, hint: string): string {
  const fits = typeof text === 'string' && text.length <= most;
  if (fits && new RegExp(`^${pattern}$`).test(text)) return text;
  throw inputError(`${flag} cannot be ${JSON.stringify(text)}.`, hint);
}

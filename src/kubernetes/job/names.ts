import { matching } from '../../cluster/prepare/validate.js';

/** A pod's working folder, which stands for the one that the Job was printed in. */
export const PROJECT = '/project';

/** The names of pods add to it, and end at 63 characters. */
const MAX_NAME = 40;
const LABEL = '[a-z0-9]([-a-z0-9]*[a-z0-9])?';
const SUBDOMAIN = `${LABEL}(\\.${LABEL})*`;

export function jobName(name = 'hunt'): string {
  return dnsLabel('--name', name, MAX_NAME);
}

export function dnsLabel(flag: string, name: string, most: number): string {
  const hint = `Give up to ${most} small letters, digits and dashes, with no dash at either end.`;
  return named(flag, name, LABEL, most, hint);
}

export function readerName(job: string): string {
  return `${job}-results`;
}

/** The name of an object that the user has made, if one is given. */
export function objectName(flag: string, name: string | undefined): string | undefined {
  const hint = 'Give its name, which has only small letters, digits, dashes and dots.';
  return name === undefined ? undefined : named(flag, name, SUBDOMAIN, 253, hint);
}

export function imageName(image: string): string {
  const hint = 'Give the name that the nodes pull it by, such as REGISTRY/testbed:1.';
  return named('--image', image, '[\\w[][\\w.:/@[\\]-]*', 512, hint);
}

export function resourceName(resource: string): string {
  const hint = "Give the resource of the cluster's device plugin, such as devices.kubevirt.io/kvm.";
  return named('--kvm', resource, `${SUBDOMAIN}/[A-Za-z0-9]([\\w.-]*[A-Za-z0-9])?`, 317, hint);
}

function named(flag: string, text: string, pattern: string, most: number, hint: string): string {
  return matching(flag, text, new RegExp(`^(?=.{1,${most}}$)${pattern}$`), hint);
}

import { posix } from 'node:path';
import { GUEST_USER } from '../workspace/topology.js';
import { mistake, shown, type KeyPath } from './place.js';
import { inlineTemplate, type Source } from './source.js';
import { renderText, type TemplateScope } from './template.js';

const MAX_LENGTH = 255;

/** Folders that the system shares. A service may have one of its own inside them. */
const SHARED = new RegExp(
  '^/(|etc|home|media|mnt|opt|root|run(/lock)?|srv|tmp|usr(/local)?(/(etc|lib|share))?' +
    '|var(/(cache|lib|local|lock|log|opt|run|spool|tmp))?)$',
);
/** Trees that are the system's or the testbed's throughout. */
const RESERVED = new RegExp(
  '^/(boot|dev|proc|sys|lib(32|64)?|(usr/(local/)?)?s?bin|etc/(ssh|sudoers\\.d)' +
    `|home/${GUEST_USER}($|/\\.ssh)|var/lib/(allocdb-qemu|cloud|dpkg|testbed)` +
    `|mnt/testbed-data|run/testbed|usr/local/lib/testbed)(/|$)`,
);
/** Trees that a boot empties or an image fills, so that no disk can be mounted in them. */
const NOT_FOR_DATA = /^\/(etc|run|tmp|usr(?!\/local\/)|var\/(lock|run))(\/|$)/;

/** Fills in a path in the guest. Scripts and archives carry these, so only plain ones pass. */
export function guestPath(
  source: Source,
  keys: KeyPath,
  text: string,
  scope: TemplateScope,
): string {
  const path = renderText(inlineTemplate(source, keys, text), scope);
  const refuse = (expected: string, hint: string): Error =>
    mistake(source.placeOf(keys), `expected ${expected}, but found ${shown(path)}.`, hint);
  if (!path.startsWith('/')) throw refuse('an absolute path', 'Begin it with /.');
  if (!/^[\w.@+/-]+$/.test(path) || path.length > MAX_LENGTH) {
    const expected = `a path of at most ${MAX_LENGTH} letters, digits and _ . @ + / -`;
    throw refuse(expected, 'Choose a plainer name. Wildcards are not expanded.');
  }
  if (path !== posix.resolve(path)) {
    throw refuse('a path with no ., .., // or final /', `Write it as ${posix.resolve(path)}.`);
  }
  return path;
}

/** Refuses a path that cannot be handed to the guest's user, or hidden under the data disk. */
export function checkOwnPath(source: Source, keys: KeyPath, path: string): void {
  const forData = keys[0] === 'dataFolder';
  if (!SHARED.test(path) && !RESERVED.test(path) && !(forData && NOT_FOR_DATA.test(path))) {
    return;
  }
  const example = `/var/${keys[0] === 'logFile' ? 'log' : 'lib'}/${source.profile.name}`;
  throw mistake(
    source.placeOf(keys),
    `expected a place of the service's own, but ${path} belongs to the system.`,
    `Use a path under ${example}.`,
  );
}

/** Whether `path` is one of the well-known folders that every guest has. */
export function isSystemFolder(path: string): boolean {
  return SHARED.test(path) || /^(\/usr(\/local)?)?\/(s?bin|lib)$/.test(path);
}

import { inputError } from '../../util/errors.js';

/** QEMU's user network shows the host's loopback address to a guest as this one. */
const HOST = '10.0.2.2';

/** Rewrites the URLs in `text` that name this host's loopback, so that they work in a guest. */
export function seenFromGuest(text: string): string {
  const loopback = /(\/\/(?:[^\s/]*@)?)(?:127\.0\.0\.1|localhost|\[::1\])(?=[:/\s]|$)/gi;
  return text.replace(loopback, `$1${HOST}`);
}

/** This host's proxy variables as apt needs them in a guest: it reads only the lower-case names. */
export function guestProxyVariables(env = process.env): Record<string, string> {
  const read = (name: string): string => (env[name] ?? env[name.toUpperCase()] ?? '').trim();
  const direct = read('no_proxy').match(/[^\s,]+/g) ?? ([] as string[]);
  const names = ['http_proxy', 'https_proxy'].filter((name) => read(name) !== '');
  if (names.length === 0 || direct.includes('*')) return {};
  return {
    ...Object.fromEntries(names.map((name) => [name, proxyUrl(name, read(name))])),
    // A proxy would not know what the guest means by that address. Apt matches suffixes, without `*`.
    no_proxy: [HOST, ...direct.map((name) => name.replace(/^\*/, ''))].join(','),
  };
}

function proxyUrl(name: string, value: string): string {
  const url = value.includes('://') ? value : `http://${value}`;
  if (URL.canParse(url) && !/\s/.test(url)) return seenFromGuest(url);
  // The value stays out of the message, since it may hold a password.
  const hint = 'Write it as http://HOST:PORT, or unset it.';
  throw inputError(`${name} is not a valid URL.`, hint);
}

import { expect, test } from 'vitest';
import { guestProxyVariables, seenFromGuest } from '../../../src/cluster/prepare/guest-proxy.js';
import { refusal } from '../../support/bare-host.js';

test.each([
  ['deb http://127.0.0.1:80/d ./', 'deb http://10.0.2.2:80/d ./'],
  ['deb http://LOCALHOST stable main', 'deb http://10.0.2.2 stable main'],
  ['http://me:p%40ss@[::1]:3128', 'http://me:p%40ss@10.0.2.2:3128'],
  ['http://localhost.example/', 'http://localhost.example/'],
  ['http://127.0.0.10/', 'http://127.0.0.10/'],
])('%s is %s in a guest', (text, expected) => {
  expect(seenFromGuest(text)).toBe(expected);
});

test.each([
  [{}, {}],
  [{ http_proxy: '', HTTP_PROXY: 'http://p' }, {}],
  [{ http_proxy: 'http://p', NO_PROXY: '*' }, {}],
  [{ HTTP_PROXY: 'localhost:3128' }, { http_proxy: 'http://10.0.2.2:3128', no_proxy: '10.0.2.2' }],
  [
    { https_proxy: 'socks5h://p:1080', no_proxy: '*.a.example, b.example,' },
    { https_proxy: 'socks5h://p:1080', no_proxy: '10.0.2.2,.a.example,b.example' },
  ],
])("the host's %j is the guest's %j", (host, guest) => {
  expect(guestProxyVariables(host)).toEqual(guest);
});

test.each(['http://me:secret@', 'http://p\nPATH=/'])('%j is refused, and not shown', (value) => {
  expect(() => guestProxyVariables({ http_proxy: value })).toThrow(
    refusal('input', /^http_proxy is not a valid URL\.$/),
  );
});

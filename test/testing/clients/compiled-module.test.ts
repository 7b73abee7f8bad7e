import { expect, test } from 'vitest';
import { ownBed } from './own-bed.js';

test('a client that TypeScript compiled to CommonJS is called, as methods of its default export', async () => {
  const { state, save, run } = await ownBed();
  const source = `"use strict";
    Object.defineProperty(exports, "__esModule", { value: true });
    class Client {
      held = new Map();
      async read({ address, key }) { await fetch('http://' + address); return this.held.get(key) ?? null; }
      write({ key, value }) { this.held.set(key, value); }
    }
    exports.default = new Client();`;
  const { verdict, operations } = await run(
    save('client.cjs', source),
    {},
    () => state.requests > 30,
  );
  expect(verdict).toBe('valid');
  expect(new Set(operations.map(({ f, outcome }) => `${f} ${outcome}`))).toEqual(
    new Set(['read ok', 'write ok']),
  );
});

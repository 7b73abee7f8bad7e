import { EventEmitter } from 'node:events';
import { connect, Socket } from 'node:net';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import * as shapes from '../../../src/testing/clients/own/answers.js';
import { parseAnswer } from '../../../src/testing/clients/own/protocol.js';
import { Addresses } from '../../../src/testing/clients/own/thread/addresses.js';
import { ModuleCalls } from '../../../src/testing/clients/own/thread/calls.js';
import { interceptSockets } from '../../../src/testing/clients/own/thread/sockets.js';
import { answerOf } from '../../../src/testing/clients/own/thread/results.js';

/** The host's port tells the guest and the port that it leads to. */
const addresses = () => new Addresses(3, 80, (id, port) => 10_000 * id + port);

describe('addresses', () => {
  it.each([
    [[2], 20_080],
    [['replica-2', 81], 20_081],
    [['control', 8500], 8500],
    [['172.31.1.13:7000'], 37_000],
    [['172.31.1.13:7000', 81], 30_081],
    [['http://allocdb-replica-1:82/a?b=c:1'], 10_082],
  ])('map%j', (given, port) => {
    expect(addresses().map(...given)).toMatchObject({ port, address: `127.0.0.1:${port}` });
  });

  it('maps its own addresses, and refuses what leads to no guest', () => {
    const { map } = addresses();
    expect(map(map(2).address, 81).port).toBe(20_081);
    expect(() => map('172.31.1.14:80')).toThrow('names no guest');
    expect(() => map(1, 0)).toThrow('not a port');
    expect(() => new Addresses(3, undefined, () => 1).map(1)).toThrow('no clientPort');
  });

  it("leads sockets to a guest's address through loopback, and leaves others alone", async () => {
    const real = Socket.prototype.connect;
    onTestFinished(() => void (Socket.prototype.connect = real));
    const reached = [];
    // In place of the real one, so that nothing connects.
    Socket.prototype.connect = function (first) {
      const { host, port, lookup } = Array.isArray(first) ? first[0] : first;
      const found = new Promise((resolve) =>
        lookup ? lookup(host, {}, (_, ip) => resolve(ip)) : resolve(host),
      );
      reached.push(found.then((ip) => `${ip}:${port}`));
      return this;
    };
    interceptSockets(addresses(), async () => undefined);
    connect(81, '172.31.1.11');
    connect({ host: 'allocdb-control', port: '82' });
    new Socket().connect(83, '172.31.1.12', () => {});
    new Socket().connect({ host: '127.0.0.1', port: 84 });
    expect(await Promise.all(reached)).toEqual(
      [10_081, 82, 20_083, 84].map((port) => `127.0.0.1:${port}`),
    );
  });
});

describe('what a module returns', () => {
  it.each([
    ['holder', NaN, 'malformed'],
    ['txn', [['r', 'k', undefined]], 'malformed'],
    ['read', { value: '1' }, 'malformed'],
    ['write', new Response('', { status: 503 }), 'unknown'],
    ['write', new Error('returned'), 'unknown'],
    ['write', { command: 'INSERT', parse() {} }, 'ok'],
  ])('%s: %s is %s', (f, result, type) => expect(answerOf(f, result).type).toBe(type));

  it.each([
    [shapes.acknowledgement, false],
    [shapes.boolean, null],
    [shapes.boolean, 'false'],
    [shapes.holderOrNull, '9007199254740993'],
    [shapes.holderOrNull, ''],
    [shapes.integers, [1, null]],
    [shapes.textOrNull, true],
    [shapes.steps, []],
    [shapes.steps, [['append', 'k', 2]]],
    [shapes.steps, [['append', 'other', 1]]],
    [shapes.changes, [[1]]],
  ])('is of the wrong type: %#', (shape, value) => {
    expect(shape.read(value, [['append', 'k', 1]])).toBeUndefined();
  });
});

it.each([
  ['{"id":"1","type":"ok"}', /lacks the number "id"/],
  ['null', /lacks the number "id"/],
  ['{"id":1,"type":"info"}', /"type" is none of/],
  ['{"id":1,"type":"ok","error":"timeout"}', /both ok and an error/],
])('the line %s is no answer', (line, problem) => expect(parseAnswer(line)).toMatch(problem));

describe("a module's connections", () => {
  function moduleOf(exports) {
    const opened = [];
    const open = () =>
      opened[opened.push(Object.assign(new EventEmitter(), { close: vi.fn() })) - 1];
    const setting = { args: [], replicas: 3, timeoutMs: 50 };
    const calls = new ModuleCalls(
      new Map(Object.entries({ open, ...exports })),
      setting,
      addresses(),
    );
    const write = async (value, { client = 0, signal = new AbortController().signal } = {}) =>
      (await calls.call(client, { f: 'write', key: 'k', value, replica: 1 }, signal)).type;
    return { opened, write };
  }
  const write = ({ value, failure }) => {
    if (value === 'hang') return new Promise(() => {});
    if (value !== 'ok') throw value === 'fail' ? failure('no') : new Error('perhaps');
  };

  it('are one for each client, kept until a call is unknown or three have failed', async () => {
    const module = moduleOf({ write });
    const counts = [];
    for (const value of ['ok', 'fail', 'unknown', 'fail', 'fail', 'fail', 'ok']) {
      expect(await module.write(value)).toBe(value);
      counts.push(module.opened.length);
    }
    expect(counts).toEqual([1, 1, 1, 2, 2, 2, 3]);
    await module.write('ok', { client: 1 });
    expect(module.opened.map(({ close }) => close.mock.calls.length)).toEqual([1, 1, 0, 0]);
  });

  it('are closed at a time-out, and at an error of their own', async () => {
    const module = moduleOf({ write });
    const timeout = new AbortController();
    await module.write('ok');
    void module.write('hang', timeout);
    timeout.abort();
    await module.write('ok');
    module.opened[1].emit('error', new Error('idle'));
    await vi.waitUntil(() => module.opened.every(({ close }) => close.mock.calls.length === 1));
  });

  it('make a call a fail, and never make it, if they do not open', async () => {
    const never = vi.fn();
    for (const open of [() => Promise.reject(new Error('no')), () => new Promise(() => {})]) {
      expect(await moduleOf({ open, write: never }).write('ok')).toBe('fail');
    }
    expect(never).not.toHaveBeenCalled();
  });
});

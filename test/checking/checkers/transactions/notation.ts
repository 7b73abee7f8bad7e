import { checkListAppend } from '../../../../src/checking/checkers/transactions/list-append.js';
import { checkRwRegister } from '../../../../src/checking/checkers/transactions/rw-register.js';
import { pairEvents } from '../../../../src/checking/history/pair.js';
import { BUDGET } from '../histories.js';

export const CHECKERS = { 'list-append': checkListAppend, 'rw-register': checkRwRegister };

export const check = (model, operations, consistency?, budget = BUDGET) =>
  CHECKERS[model](operations, budget, { consistency });

/**
 * Operations from text. `x+1` appends, `x=1` writes, and `x:[1,2]`, `x:1` or `x:null` reads. A
 * transaction may begin with `fail` or `unknown`. Those joined by `|` run together, and `;` waits
 * for them to complete, unless they begin with `slow`. Processes are numbered in the order written.
 */
export function transactions(text) {
  let process = 0;
  const slow = [];
  const events = text.split(';').flatMap((stage) => {
    const completions = stage.split('|').map((each) => completionOf(each, process++));
    const asked = (steps) => steps.map(([f, key, value]) => [f, key, f === 'r' ? null : value]);
    const invoke = (event) => ({ ...event, type: 'invoke', value: asked(event.value) });
    slow.push(...completions.filter(({ isSlow }) => isSlow));
    return [...completions.map(invoke), ...completions.filter(({ isSlow }) => !isSlow)];
  });
  return pairEvents([...events, ...slow]);
}

function completionOf(text, process) {
  const words = text.trim().split(/\s+/);
  const manner = /^[a-z]+$/.test(words[0]) ? words.shift() : 'ok';
  const isSlow = manner === 'slow';
  const value = words.map((word) => {
    const [, key, sign, argument] = /^(\w+)([+=:])(.+)$/.exec(word);
    return [{ '+': 'append', '=': 'w', ':': 'r' }[sign], key, JSON.parse(argument)];
  });
  return { process, type: isSlow ? 'ok' : manner, f: 'txn', value, isSlow };
}

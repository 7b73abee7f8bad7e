import type { Json } from '../../history/types.js';
import { shortText } from '../../../util/printable.js';
import type { Key, Transaction } from './types.js';

const LIST_END = 6;

export function showValue(value: Json): string {
  return shortText(JSON.stringify(value));
}

/** A list that was never appended to is read as null. */
export function listOf(value: Json): Json[] {
  return Array.isArray(value) ? value : [];
}

/** A long list shows only its end, which is where two reads of it differ. */
export function showList(value: Json): string {
  const list = listOf(value);
  const end = list.slice(-LIST_END).map(showValue).join();
  return list.length > LIST_END ? `[…,${end}]` : `[${end}]`;
}

export function keyName({ name }: Key): string {
  return typeof name === 'string' ? name : JSON.stringify(name);
}

export function showKey(key: Key): string {
  return `key ${shortText(keyName(key))}`;
}

export function showProcess({ operation }: Transaction): string {
  return `process ${operation.process}`;
}

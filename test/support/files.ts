import { readFileSync } from 'node:fs';
import { join } from 'node:path';

export function readText(...path) {
  return readFileSync(join(...path), 'utf8');
}

export function readJson(...path) {
  return JSON.parse(readText(...path));
}

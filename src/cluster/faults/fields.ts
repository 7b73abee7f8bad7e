import * as z from 'zod';

/** Text with a unit, or a number. */
const word = z.union([z.string(), z.number()]);
const target = z.union([word, z.array(word).min(1).readonly()]);

/** What a kind builds the schema of its request from. */
export const FIELDS = { z, word, target };
export type Fields = typeof FIELDS;

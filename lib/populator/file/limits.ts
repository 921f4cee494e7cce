import { type Fault, unreadable } from './fault.js';

const MIB = 2 ** 20;

export const MAX_BYTES = 16 * MIB;
export const MAX_DEPTH = 100;
/** Scalars, lists and maps, where an alias counts as all that it stands for. */
export const MAX_VALUES = 5_000_000;
/** The YAML parser keeps an object for each word, mark, space and line end, so these bound its memory. */
export const MAX_YAML_TOKENS = 5_000_000;

const grouped = (count: number): string => count.toLocaleString('en-US');

export function tooLarge(bytes: number): Fault {
  return unreadable(
    `the file is too large: it has ${grouped(bytes)} bytes, and the limit is ${MAX_BYTES / MIB} MiB.`,
  );
}

export function tooDeep(line: number): Fault {
  return unreadable(`lists and maps are nested too deeply: the limit is ${MAX_DEPTH} levels.`, line);
}

export function tooManyValues(line: number): Fault {
  const limit = `the limit is ${grouped(MAX_VALUES)}, with every alias expanded`;
  return unreadable(`the file holds too many values: ${limit}.`, line);
}

export function tooManyTokens(): Fault {
  const limit = `the limit is ${grouped(MAX_YAML_TOKENS)} tokens`;
  return unreadable(`the file is too large for YAML: ${limit}. JSON can hold more.`);
}

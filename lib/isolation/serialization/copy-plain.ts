import { isObject } from './classify.js';

type Fields = Record<string, unknown>;

const MOST_COPIED = 64;

export const NOT_PLAIN = Symbol('not plain');

/** A copy of small, plain data, at a fraction of the cost of a clone. Anything else gives `NOT_PLAIN`. */
export function copyPlain(value: unknown, seen?: object[]): unknown {
  if (!isObject(value)) return typeof value === 'function' || typeof value === 'symbol' ? NOT_PLAIN : value;
  const prototype: unknown = Object.getPrototypeOf(value);
  const isList = prototype === Array.prototype;
  if (isList ? (value as unknown[]).length > MOST_COPIED : prototype !== Object.prototype) return NOT_PLAIN;
  // A clone keeps two references to one object as that, and a copy would not.
  if (seen?.includes(value) || (seen ??= []).push(value) > MOST_COPIED) return NOT_PLAIN;

  const copy = (isList ? new Array((value as unknown[]).length) : {}) as Fields;
  for (const key of Object.keys(value)) {
    const inner = copyPlain((value as Fields)[key], seen);
    if (inner === NOT_PLAIN || key === '__proto__') return NOT_PLAIN;
    copy[key] = inner;
  }
  return copy;
}

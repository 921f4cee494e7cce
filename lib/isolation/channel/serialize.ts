// Structured clone, with what it lacks: it drops an error's `code`, its other fields and a name of its own.
import { types } from 'node:util';
import { Pid } from '../../core/child/pid.js';
import { PopulatorError } from '../../core/errors.js';
import { messageOf, show } from '../../text/describe.js';
import { encodeChecked } from './framing.js';

type Fields = Record<string, unknown>;

/** Cloned along with the value, so on arrival `error` is the very error inside it. */
type ErrorDetails = [error: Error, name: string, fields: Fields, members: unknown];

export type Serialized = [value: unknown, errors?: ErrorDetails[]];

const MOST_CAUSES = 16;
const MOST_COPIED = 64;

const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;
const isError = (value: unknown): value is Error => types.isNativeError(value) || value instanceof Error;

export function serialize(value: unknown): Serialized {
  if (!isObject(value)) return [value];
  const errors: ErrorDetails[] = [];
  const objects = new Set([value]);
  for (const object of objects) {
    // Its fields are private, so it would arrive as an empty object.
    if (object instanceof Pid) throw new TypeError(`${show(object)} could not be cloned.`);
    let contents: Iterable<unknown>;
    if (types.isNativeError(object)) {
      const details = detailsOf(object);
      errors.push(details);
      contents = [object.cause, details[2], details[3]];
    } else if (object instanceof Map || object instanceof Set) {
      contents = object.values();
    } else {
      contents = ArrayBuffer.isView(object) ? [] : Object.values(object);
    }
    for (const inner of contents) if (isObject(inner)) objects.add(inner);
  }
  return errors.length === 0 ? [value] : [value, errors];
}

/** Packs whatever was thrown, and never throws: what cannot be cloned is left out, or described. */
export function serializeThrown(thrown: unknown): Serialized {
  try {
    return serialize(standInFor(thrown, []));
  } catch {
    return [new Error(messageOf(thrown))];
  }
}

export function deserialize(value: unknown, errors?: ErrorDetails[]): unknown {
  if (errors === undefined) return value;
  for (const [error, name, fields, members] of errors) {
    if (name === 'PopulatorError') Object.setPrototypeOf(error, PopulatorError.prototype);
    if (name === 'AggregateError') Object.setPrototypeOf(error, AggregateError.prototype);
    if (error.name !== name) hide(error, 'name', name);
    if (members !== undefined) hide(error, 'errors', members);
    Object.assign(error, fields);
  }
  return value;
}

export function notCloneable(what: string, cause: unknown): PopulatorError {
  const message = `${what} cannot cross to or from a thread or process: ${messageOf(cause)}`;
  return new PopulatorError('INVALID_OPTION', message, { cause });
}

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

function detailsOf(error: Error): ErrorDetails {
  const fields = Object.entries(error).filter(([, value]) => canCross(value));
  const members: unknown =
    error instanceof AggregateError && canCross(error.errors) ? error.errors : undefined;
  return [error, String(error.name), Object.fromEntries(fields), members];
}

function standInFor(thrown: unknown, effects: unknown[]): unknown {
  if (!isError(thrown)) return canCross(thrown) ? thrown : show(thrown);
  if (effects.includes(thrown) || effects.length > MOST_CAUSES) return messageOf(thrown);
  const standInForInner = (inner: unknown): unknown => standInFor(inner, [...effects, thrown]);

  const standIn =
    thrown instanceof AggregateError ? new AggregateError(thrown.errors.map(standInForInner)) : new Error();
  for (const key of ['name', 'message', 'stack'] as const) hide(standIn, key, String(thrown[key] ?? ''));
  if ('cause' in thrown) hide(standIn, 'cause', standInForInner(thrown.cause));
  // The code may come from a getter, as a DOMException's does.
  for (const [key, value] of Object.entries({ ...thrown, code: (thrown as { code?: unknown }).code })) {
    if (value === undefined || Object.hasOwn(standIn, key)) continue;
    Object.assign(standIn, { [key]: isError(value) ? standInForInner(value) : value });
  }
  return standIn;
}

function canCross(value: unknown): boolean {
  if (value instanceof Pid) return false;
  try {
    // What can cross to a fork can cross to a thread. Bun has no forks.
    (process.versions.bun === undefined ? encodeChecked : structuredClone)(value);
    return true;
  } catch {
    return false;
  }
}

function hide(error: Error, key: string, value: unknown): void {
  Object.defineProperty(error, key, { value, writable: true, configurable: true, enumerable: false });
}

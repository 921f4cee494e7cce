// Structured clone, with what it lacks. By itself it drops an error's fields and a Buffer's class, takes along
// all the memory behind a view, and turns many platform objects into empty ones.
import { types } from 'node:util';
import { Pid } from '../../core/child/pid.js';
import { PopulatorError } from '../../core/errors.js';
import { messageOf, show } from '../../text/describe.js';
import { classify, type Clone, isObject } from './classify.js';
import { Copier, define, type ErrorDetails } from './copier.js';
import { isMovable, isPartial } from './views.js';

/** Cloned along with the value, so on arrival these are the very errors and views inside it. */
interface Extras {
  readonly errors: readonly ErrorDetails[];
  readonly buffers: readonly ArrayBufferView[];
  /** It has enough objects to be nested deeper than the receiver's stack can read. */
  readonly mayBeDeep: boolean;
}

export type Serialized = [value: unknown, extras?: Extras];

const MOST_SURELY_READ = 200;

/**
 * Readies a user's value for the way that `clone` stands for. This or the clone throws if it cannot cross.
 * `moved` is what the user wants to transfer. What must be copied after all is taken out of it.
 */
export function serialize(value: unknown, clone: Clone, moved?: Set<object>): Serialized {
  if (!isObject(value)) return [value];
  const objects = new Set([value]);
  let views: ArrayBufferView[] | undefined;
  let hasErrors = false;
  for (const object of objects) {
    if (moved?.has(object)) continue;
    let contents: Iterable<unknown>;
    switch (classify(object, clone)) {
      case 'record':
        contents = Object.values(object);
        break;
      case 'map':
        contents = [
          ...(object as Map<unknown, unknown>).keys(),
          ...(object as Map<unknown, unknown>).values(),
        ];
        break;
      case 'set':
        contents = object as Set<unknown>;
        break;
      case 'view':
        (views ??= []).push(object as ArrayBufferView);
        continue;
      case 'error':
        hasErrors = true;
        continue;
      case 'leaf':
        continue;
      case 'lost':
        throw new TypeError(`${nameOf(object)} could not be cloned.`);
    }
    for (const inner of contents) if (isObject(inner)) objects.add(inner);
  }

  const mayBeDeep = hasErrors || objects.size > MOST_SURELY_READ;
  if (views === undefined && !mayBeDeep && moved === undefined) return [value];
  views ??= [];
  for (const view of views) if (!isPartial(view)) objects.add(view.buffer);
  for (const memory of moved ?? []) {
    if (isMovable(memory, objects.has(memory))) objects.add(memory);
    else moved!.delete(memory);
  }
  // Most values need no change, and so no copy.
  if (!hasErrors && views.every((view) => objects.has(view.buffer))) {
    const buffers = views.filter((view) => Buffer.isBuffer(view));
    return buffers.length === 0 && !mayBeDeep ? [value] : [value, { errors: [], buffers, mayBeDeep }];
  }
  const copier = new Copier(clone, objects);
  return [copier.copy(value), { errors: copier.errors, buffers: copier.buffers, mayBeDeep }];
}

/** Packs whatever was thrown, and never throws: what cannot be cloned is left out, or described. */
export function serializeThrown(thrown: unknown, clone: Clone): Serialized {
  try {
    const isError = types.isNativeError(thrown) || thrown instanceof Error;
    if (!isError && !canCross(thrown, clone)) return [show(thrown)];
    const copier = new Copier(clone);
    return [copier.copyThrown(thrown), { errors: copier.errors, buffers: copier.buffers, mayBeDeep: false }];
  } catch {
    return [new Error(messageOf(thrown))];
  }
}

export function deserialize(value: unknown, extras?: Extras): unknown {
  if (extras === undefined) return value;
  for (const view of extras.buffers) Object.setPrototypeOf(view, Buffer.prototype as object);
  for (const [error, { name, ...hidden }, fields] of extras.errors) {
    if (name === 'PopulatorError') Object.setPrototypeOf(error, PopulatorError.prototype);
    if (name === 'AggregateError') Object.setPrototypeOf(error, AggregateError.prototype);
    if (error.name !== name) define(error, 'name', name, false);
    for (const [key, inner] of Object.entries(hidden)) define(error, key, inner, false);
    for (const [key, inner] of Object.entries(fields)) define(error, key, inner, true);
  }
  return value;
}

export function notCloneable(what: string, cause: unknown): PopulatorError {
  const message = `${what} cannot cross to or from a thread or process: ${messageOf(cause)}`;
  return new PopulatorError('INVALID_OPTION', message, { cause });
}

function canCross(value: unknown, clone: Clone): boolean {
  try {
    clone(serialize(value, clone));
    return true;
  } catch {
    return false;
  }
}

/** The class and no more, as a URL or Headers may hold a secret. */
function nameOf(object: object): string {
  if (object instanceof Pid) return show(object);
  const { [Symbol.toStringTag]: tag } = object as { [Symbol.toStringTag]?: string };
  return `#<${tag ?? object.constructor?.name}>`;
}

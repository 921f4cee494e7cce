import { types } from 'node:util';
import { messageOf, show } from '../../text/describe.js';
import { classify, type Clone, isObject, type Shape } from './classify.js';
import { isPartial, trimmed } from './views.js';

type Fields = Record<string, unknown>;

/** What a clone drops of an error. `hidden` are the properties that are not enumerable. */
export type ErrorDetails = [error: Error, hidden: Fields, fields: Fields];

const MOST_CAUSES = 16;
/** Well within what any stack can read back, so that the news of a crash always arrives. */
const DEEPEST_IN_ERROR = 400;

const LEFT_OUT = Symbol('left out');

/**
 * Copies a value into one that a clone does right by, as the user's own must not be changed. Views are cut down
 * to their own bytes, and errors are rid of what cannot cross.
 */
export class Copier {
  readonly errors: ErrorDetails[] = [];
  readonly buffers: ArrayBufferView[] = [];
  readonly #clone: Clone;
  /** The ArrayBuffers that cross whole anyway, so that the views of one can go on sharing it. */
  readonly #whole: ReadonlySet<object>;
  readonly #copies = new Map<object, unknown>();
  /** The errors that are being copied, outermost first. */
  readonly #effects: unknown[] = [];
  #isThrown = false;

  constructor(clone: Clone, whole: ReadonlySet<object> = new Set()) {
    this.#clone = clone;
    this.#whole = whole;
  }

  /** Leaves out nothing but parts of errors. It does not recurse, as the value may be of any depth. */
  copy(value: unknown): unknown {
    const unfilled: [source: object, copy: object, shape: Shape][] = [];
    const errors: [source: Error, copy: Error][] = [];
    const copyOf = (inner: unknown): unknown => {
      if (!isObject(inner) || types.isProxy(inner)) return inner;
      if (this.#copies.has(inner)) return this.#copies.get(inner);
      const shape = classify(inner, this.#clone);
      const copy = this.#begin(inner, shape);
      if (shape === 'error') errors.push([inner as Error, copy as Error]);
      else unfilled.push([inner, copy, shape]);
      return copy;
    };
    const result = copyOf(value);
    for (const [source, copy, shape] of unfilled) fill(source, copy, shape, copyOf, readField);
    // Last, so that nothing is left out of an object that the message holds outside of an error too.
    for (const [source, copy] of errors) this.#fillError(source, copy, 0);
    return result;
  }

  /** Leaves out whatever cannot cross, and ends a chain of causes that is very long or a circle. */
  copyThrown(thrown: unknown): unknown {
    this.#isThrown = true;
    return this.#copyCause(thrown, 0);
  }

  /** The copy of a view or a leaf, or an empty one of anything else. */
  #begin(source: object, shape: Shape): object {
    let copy = source;
    if (shape === 'record') copy = Array.isArray(source) ? new Array<unknown>(source.length) : {};
    else if (shape === 'map') copy = new Map();
    else if (shape === 'set') copy = new Set();
    else if (shape === 'error') copy = new Error();
    else if (shape === 'view') {
      const view = source as ArrayBufferView;
      if (isPartial(view) && !this.#whole.has(view.buffer)) copy = trimmed(view);
      if (Buffer.isBuffer(view)) this.buffers.push(copy as ArrayBufferView);
    }
    this.#copies.set(source, copy);
    return copy;
  }

  #salvage(value: unknown, depth: number): unknown {
    if (!isObject(value)) return typeof value === 'function' || typeof value === 'symbol' ? LEFT_OUT : value;
    if (this.#copies.has(value)) return this.#copies.get(value);
    if (depth > DEEPEST_IN_ERROR) return LEFT_OUT;
    try {
      const shape = value instanceof Error ? 'error' : classify(value, this.#clone);
      if (shape === 'lost' || (shape !== 'error' && types.isProxy(value))) return LEFT_OUT;
      if (isDoubtful(value, shape)) this.#clone(value);
      const copy = this.#begin(value, shape);
      if (shape === 'error') this.#fillError(value as Error, copy as Error, depth);
      else fill(value, copy, shape, (inner) => this.#salvage(inner, depth + 1), tryField);
      return copy;
    } catch {
      return LEFT_OUT;
    }
  }

  #fillError(source: Error, copy: Error, depth: number): void {
    // A clone picks the built-in class by the name.
    for (const key of ['name', 'message', 'stack'] as const)
      define(copy, key, String(source[key] ?? ''), false);
    const hidden: Fields = { name: copy.name };
    const fields: Fields = {};
    this.errors.push([copy, hidden, fields]);

    this.#effects.push(source);
    if ('cause' in source) hidden.cause = this.#copyCause(source.cause, depth + 1);
    if (source instanceof AggregateError && Array.isArray(source.errors)) {
      hidden.errors = source.errors.map((member) => this.#copyCause(member, depth + 1));
    }
    // The code may come from a getter, as a DOMException's does.
    for (const key of new Set([...Object.keys(source), 'code'])) {
      if (Object.hasOwn(copy, key) || Object.hasOwn(hidden, key)) continue;
      const field = tryField(source, key);
      if (field === undefined && (this.#isThrown || !Object.hasOwn(source, key))) continue;
      const kept =
        field instanceof Error ? this.#copyCause(field, depth + 1) : this.#salvage(field, depth + 1);
      if (kept !== LEFT_OUT) define(fields, key, kept, true);
    }
    this.#effects.pop();
  }

  #copyCause(cause: unknown, depth: number): unknown {
    const isEndless = this.#effects.includes(cause) || this.#effects.length > MOST_CAUSES;
    if (this.#isThrown && isEndless) return messageOf(cause);
    const copy = this.#salvage(cause, depth);
    if (copy !== LEFT_OUT) return copy;
    return cause instanceof Error ? messageOf(cause) : show(cause);
  }
}

export function define(object: object, key: string, value: unknown, enumerable: boolean): void {
  Object.defineProperty(object, key, { value, writable: true, configurable: true, enumerable });
}

/** Memory that is detached or shared may not cross, nor does a boxed symbol. */
function isDoubtful(value: object, shape: Shape): boolean {
  const memory = shape === 'view' ? (value as ArrayBufferView).buffer : value;
  if (types.isArrayBuffer(memory)) return memory.byteLength === 0;
  return shape === 'view' || shape === 'leaf';
}

const readField = (source: object, key: string): unknown => (source as Fields)[key];

function tryField(source: object, key: string): unknown {
  try {
    return readField(source, key);
  } catch {
    return LEFT_OUT;
  }
}

function fill(
  source: object,
  copy: object,
  shape: Shape,
  copyOf: (inner: unknown) => unknown,
  read: typeof readField,
): void {
  if (shape === 'record') {
    for (const key of Object.keys(source)) {
      const inner = copyOf(read(source, key));
      if (inner === LEFT_OUT) continue;
      if (key === '__proto__') define(copy, key, inner, true);
      else (copy as Fields)[key] = inner;
    }
  } else if (shape === 'map') {
    for (const entry of source as Map<unknown, unknown>) {
      const [key, inner] = entry.map(copyOf);
      if (key !== LEFT_OUT && inner !== LEFT_OUT) (copy as Map<unknown, unknown>).set(key, inner);
    }
  } else if (shape === 'set') {
    for (const member of source as Set<unknown>) {
      const inner = copyOf(member);
      if (inner !== LEFT_OUT) (copy as Set<unknown>).add(inner);
    }
  }
}

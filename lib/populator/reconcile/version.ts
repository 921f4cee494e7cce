// Comparing entries by value. A snapshot is a deep copy, so that an edit in place still shows as a change.
import type { KeyObject, webcrypto } from 'node:crypto';
import { isDeepStrictEqual, types } from 'node:util';
import { Pid } from '../../core/child/pid.js';

type Fields = Record<string, unknown>;

/** Stands in a snapshot for an object that contains itself. */
const CYCLE = Symbol('cycle');

/** An object whose value is not in its fields: a Date, bytes, a Map, a URL. */
class Contents {
  readonly tag: string;
  readonly value: unknown;

  constructor(tag: string, value: unknown) {
    this.tag = tag;
    this.value = value;
  }
}

/** The members of a Map or Set, which have no order. */
class Members {
  readonly items: unknown[];

  constructor(items: unknown[]) {
    this.items = items;
  }
}

/** An object that keeps part of its value out of sight. Only that very object is known to be the same. */
class Opaque {
  readonly object: object;
  readonly fields: Fields;

  constructor(object: object, fields: Fields) {
    this.object = object;
    this.fields = fields;
  }
}

/** Hears of an object that looks as it did, but whose hidden part may differ. */
type OnIncomparable = (object: object) => void;

const isValue = (value: unknown): value is object =>
  typeof value === 'object' && value !== null && !(value instanceof Pid);

export function snapshot(value: unknown, ancestors?: readonly unknown[]): unknown {
  if (!isValue(value)) return value;
  if (ancestors?.includes(value)) return CYCLE;
  return copyOf(value, (inner) => snapshot(inner, [...(ancestors ?? []), value]));
}

/** Whether `value` is what it was when `before` was taken. Key order is no change. */
export function matches(before: unknown, value: unknown, onIncomparable?: OnIncomparable): boolean {
  if (!isValue(value)) return before === value || Object.is(before, value);
  if (!isValue(before)) return before === CYCLE;
  if (Array.isArray(value)) {
    return (
      Array.isArray(before) &&
      before.length === value.length &&
      before.every((item, i) => matches(item, value[i], onIncomparable))
    );
  }
  if (before.constructor === Object && isPlain(value))
    return fieldsMatch(before as Fields, value as Fields, onIncomparable) && !hasSymbolKeys(value);

  const contents = contentsOf(value);
  if (before instanceof Opaque) {
    if (contents !== undefined || !fieldsMatch(before.fields, value as Fields, onIncomparable)) return false;
    if (before.object !== value) onIncomparable?.(value);
    return true;
  }
  if (!(before instanceof Contents)) {
    return (
      contents === undefined &&
      !Array.isArray(before) &&
      fieldsMatch(before as Fields, value as Fields, onIncomparable)
    );
  }
  if (contents?.tag !== before.tag) return false;
  if (before.value instanceof Members)
    return membersMatch(before.value.items, (contents.value as Members).items, onIncomparable);
  return Buffer.isBuffer(before.value)
    ? isDeepStrictEqual(before.value, contents.value)
    : matches(before.value, contents.value, onIncomparable);
}

function copyOf(value: object, copy: (inner: unknown) => unknown): unknown {
  if (Array.isArray(value)) return Array.from(value, copy);
  const contents = isPlain(value) && !hasSymbolKeys(value) ? undefined : contentsOf(value);
  if (contents === undefined) {
    // A spread keeps a field named __proto__ as a field, and later writes then go to that field.
    const fields: Fields = { ...value };
    for (const key in fields) if (isValue(fields[key])) fields[key] = copy(fields[key]);
    return value.constructor !== Object && hasHiddenState(value) ? new Opaque(value, fields) : fields;
  }
  const { tag, value: inner } = contents;
  if (inner instanceof Members) return new Contents(tag, new Members(inner.items.map(copy)));
  return new Contents(tag, Buffer.isBuffer(inner) ? Buffer.from(inner) : copy(inner));
}

function contentsOf(value: object): Contents | undefined {
  if (isPlain(value) && hasSymbolKeys(value)) {
    const fields = Reflect.ownKeys({ ...value }).map((key) => [
      key,
      (value as Record<PropertyKey, unknown>)[key],
    ]);
    return new Contents('fields', new Members(fields.filter(([, field]) => field !== undefined)));
  }
  if (types.isDate(value)) return new Contents('date', value.getTime());
  if (types.isMap(value)) return new Contents('map', new Members([...value]));
  if (types.isSet(value)) return new Contents('set', new Members([...value]));
  if (types.isRegExp(value) || value instanceof URLSearchParams) return new Contents('text', String(value));
  if (types.isAnyArrayBuffer(value)) return new Contents('bytes', Buffer.from(value));
  if (ArrayBuffer.isView(value)) {
    return new Contents('bytes', Buffer.from(value.buffer, value.byteOffset, value.byteLength));
  }
  if (types.isBoxedPrimitive(value)) return new Contents('boxed', value.valueOf());
  if (types.isNativeError(value)) {
    return new Contents('error', { ...value, name: value.name, message: value.message, cause: value.cause });
  }
  if (types.isKeyObject(value) || types.isCryptoKey(value)) return new Contents('key', bytesOfKey(value));
  // By their tags, as to name these classes would load all of fetch.
  const tag = (value as { [Symbol.toStringTag]?: unknown })[Symbol.toStringTag];
  if (tag === 'Headers' || tag === 'FormData') return new Contents(tag, [...(value as Iterable<unknown>)]);
  // A URL, a decimal or an ORM's row keeps its value in private, and tells it this way.
  const { toJSON } = value as { toJSON?: unknown };
  if (typeof toJSON !== 'function') return undefined;
  const json: unknown = toJSON.call(value);
  // As in JSON, `toJSON` is not called on its own result, which has that method if it is `this` or a spread of `this`.
  if (isValue(json) && Object.hasOwn(json, 'toJSON'))
    return new Contents('json', { ...json, toJSON: undefined });
  return json === value ? undefined : new Contents('json', json);
}

function isPlain(value: object): boolean {
  return value.constructor === Object && typeof (value as Fields).toJSON !== 'function';
}

/** Query builders have symbols for operators, as in `{ [Op.gt]: 5 }`. */
function hasSymbolKeys(value: object): boolean {
  const symbols = Object.getOwnPropertySymbols(value);
  return symbols.length > 0 && symbols.some((key) => Object.prototype.propertyIsEnumerable.call(value, key));
}

function bytesOfKey(given: KeyObject | webcrypto.CryptoKey): Buffer {
  const key = types.isKeyObject(given)
    ? given
    : process.getBuiltinModule('node:crypto').KeyObject.from(given);
  if (key.type === 'secret') return key.export();
  return key.export({ format: 'der', type: key.type === 'public' ? 'spki' : 'pkcs8' });
}

/** A private field, as written or as TypeScript, Babel and esbuild compile it for older targets. */
const PRIVATE_FIELD = /\.#[\w$]|_classPrivateField|__private(Add|Get|Set)/;
const classesWithPrivateFields = new WeakMap<object, boolean>();

function hasHiddenState(value: object): boolean {
  const prototype = Object.getPrototypeOf(value) as object | null;
  // A plain object, which may come from another realm.
  if (prototype === null || Object.getPrototypeOf(prototype) === null) return false;
  const visible = Object.keys(value).length;
  return visible === 0 || Reflect.ownKeys(value).length > visible || hasPrivateFields(value.constructor);
}

function hasPrivateFields(Class: unknown): boolean {
  if (typeof Class !== 'function') return false;
  if (!classesWithPrivateFields.has(Class)) {
    const source = Function.prototype.toString.call(Class);
    classesWithPrivateFields.set(
      Class,
      PRIVATE_FIELD.test(source) || hasPrivateFields(Object.getPrototypeOf(Class)),
    );
  }
  return classesWithPrivateFields.get(Class)!;
}

function fieldsMatch(before: Fields, value: Fields, onIncomparable: OnIncomparable | undefined): boolean {
  let unmatched = 0;
  for (const key in before) {
    const was = before[key];
    if (was === undefined) continue;
    unmatched--;
    if (was !== value[key] && !(Object.hasOwn(value, key) && matches(was, value[key], onIncomparable)))
      return false;
  }
  for (const key in value) {
    if (value[key] !== undefined && Object.prototype.hasOwnProperty.call(value, key)) unmatched++;
  }
  return unmatched === 0;
}

function membersMatch(
  before: unknown[],
  now: unknown[],
  onIncomparable: OnIncomparable | undefined,
): boolean {
  if (before.length !== now.length) return false;
  // Taken from the end, so that members in their old order cost one comparison each.
  const left = now.toReversed();
  return before.every((member) => {
    const index = left.findLastIndex((candidate) => matches(member, candidate, onIncomparable));
    return index >= 0 && left.splice(index, 1).length === 1;
  });
}

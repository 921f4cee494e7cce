// Comparing entries by value. A snapshot is a deep copy, so that an edit in place still shows as a change.
import { isDeepStrictEqual } from 'node:util';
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

const isValue = (value: unknown): value is object =>
  typeof value === 'object' && value !== null && !(value instanceof Pid);

export function snapshot(value: unknown, ancestors: unknown[] = []): unknown {
  if (!isValue(value)) return value;
  if (ancestors.includes(value)) return CYCLE;
  ancestors.push(value);
  const copy = copyOf(value, (inner) => snapshot(inner, ancestors));
  ancestors.pop();
  return copy;
}

/** Whether `value` is what it was when `before` was taken. Key order is no change. */
export function matches(before: unknown, value: unknown): boolean {
  if (!isValue(value)) return before === value || Object.is(before, value);
  if (!isValue(before)) return before === CYCLE;
  if (Array.isArray(value)) {
    return (
      Array.isArray(before) &&
      before.length === value.length &&
      before.every((item, i) => matches(item, value[i]))
    );
  }
  if (before.constructor === Object && value.constructor === Object)
    return fieldsMatch(before as Fields, value as Fields);

  const contents = contentsOf(value);
  if (!(before instanceof Contents)) {
    return contents === undefined && !Array.isArray(before) && fieldsMatch(before as Fields, value as Fields);
  }
  if (contents?.tag !== before.tag) return false;
  if (before.value instanceof Members)
    return membersMatch(before.value.items, (contents.value as Members).items);
  return Buffer.isBuffer(before.value)
    ? isDeepStrictEqual(before.value, contents.value)
    : matches(before.value, contents.value);
}

function copyOf(value: object, copy: (inner: unknown) => unknown): unknown {
  if (Array.isArray(value)) return Array.from(value, copy);
  const contents = value.constructor === Object ? undefined : contentsOf(value);
  if (contents === undefined) {
    // A spread keeps a field named __proto__ as a field, and later writes then go to that field.
    const fields: Fields = { ...value };
    for (const key in fields) if (isValue(fields[key])) fields[key] = copy(fields[key]);
    return fields;
  }
  const { tag, value: inner } = contents;
  if (inner instanceof Members) return new Contents(tag, new Members(inner.items.map(copy)));
  return new Contents(tag, Buffer.isBuffer(inner) ? Buffer.from(inner) : copy(inner));
}

function contentsOf(value: object): Contents | undefined {
  if (value instanceof Date) return new Contents('date', value.getTime());
  if (value instanceof Map) return new Contents('map', new Members([...value]));
  if (value instanceof Set) return new Contents('set', new Members([...(value as Set<unknown>)]));
  if (value instanceof RegExp || value instanceof URLSearchParams) return new Contents('text', String(value));
  if (value instanceof ArrayBuffer) return new Contents('bytes', Buffer.from(value));
  if (ArrayBuffer.isView(value)) {
    return new Contents('bytes', Buffer.from(value.buffer, value.byteOffset, value.byteLength));
  }
  // A URL, a decimal or an ORM's row keeps its value in private, and tells it this way.
  const { toJSON } = value as { toJSON?: unknown };
  const json: unknown = typeof toJSON === 'function' ? toJSON.call(value) : value;
  return json === value ? undefined : new Contents('json', json);
}

function fieldsMatch(before: Fields, value: Fields): boolean {
  let unmatched = 0;
  for (const key in before) {
    const was = before[key];
    if (was === undefined) continue;
    unmatched--;
    if (was !== value[key] && !(Object.hasOwn(value, key) && matches(was, value[key]))) return false;
  }
  for (const key in value) {
    if (value[key] !== undefined && Object.prototype.hasOwnProperty.call(value, key)) unmatched++;
  }
  return unmatched === 0;
}

function membersMatch(before: unknown[], now: unknown[]): boolean {
  if (before.length !== now.length) return false;
  // Taken from the end, so that members in their old order cost one comparison each.
  const left = now.toReversed();
  return before.every((member) => {
    const index = left.findLastIndex((candidate) => matches(member, candidate));
    return index >= 0 && left.splice(index, 1).length === 1;
  });
}

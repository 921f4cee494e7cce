// Readers of single values. Each takes a value as people type it, and gives it in one form or notes a fault.
import { constants } from 'node:os';
import { messageOf } from '../../text/describe.js';
import { plain } from './other-tools.js';
import { suggest } from '../output/words.js';
import type { Location } from './location.js';

type Read<T> = (value: unknown, location: Location) => T | undefined;
/** A part of a JSON Schema. */
export type Schema = Readonly<Record<string, unknown>>;
/** Its `schema` tells editors what it takes. */
export type Reader<T> = Read<T> & { readonly schema: Schema };
export type Readers = Readonly<Record<string, Reader<unknown>>>;
export type Fields<R extends Readers> = { [K in keyof R]?: NonNullable<ReturnType<R[K]>> };

const UNITS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const TIME =
  /^(\d+(?:\.\d+)?|\.\d+)\s*(ms|milliseconds?|s|secs?|seconds?|m|mins?|minutes?|h|hours?|d|days?)?$/;

export const A_TIME = 'a time such as 250ms, 10s or 2m, or a number of milliseconds';

export function reader<T>(schema: Schema, read: Read<T>): Reader<T> {
  return Object.assign(read, { schema });
}

/** The same reader, with what an editor shows for the setting. */
export function described<T>(description: string, read: Reader<T>, byDefault?: unknown): Reader<T> {
  return reader({ description, default: byDefault, ...read.schema }, (value, location) =>
    read(value, location),
  );
}

export function isMap(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]';
}

/** The kind of a value, for where the value itself may be a secret. */
export function kindOf(value: unknown): string {
  if (value === null || value === undefined) return 'an empty value';
  if (typeof value === 'object') return Array.isArray(value) ? 'a list' : 'a map';
  return typeof value === 'string' ? 'text' : `a ${typeof value}`;
}

export function expected(what: string, value: unknown, location: Location): undefined {
  // A slip of indentation can fold the lines below, secrets and all, into one text.
  const isShown = typeof value === 'string' ? /^[^=:\n]{0,40}$/.test(value) : typeof value !== 'object';
  return location.fault(`expected ${what}, not ${isShown ? show(value) : kindOf(value)}.`);
}

function show(value: unknown): string {
  return typeof value === 'string' ? JSON.stringify(value) : String(value);
}

export function millisecondsOf(value: unknown): number | undefined {
  if (typeof value === 'number') return value >= 0 ? value : undefined;
  if (typeof value !== 'string') return undefined;
  const plain = value.trim().toLowerCase();
  if (plain === 'infinity') return Infinity;
  const [, amount, unit = 'ms'] = TIME.exec(plain) ?? [];
  const symbol = (/^(ms|milli)/.test(unit) ? 'ms' : unit[0]) as keyof typeof UNITS;
  return amount === undefined ? undefined : Math.round(Number(amount) * UNITS[symbol]);
}

export const time = reader(
  {
    anyOf: [{ type: 'number', minimum: 0 }, textMatching(`${TIME.source.slice(1, -1)}|[Ii]nfinity`)],
    examples: ['250ms', '10s', '2m'],
  },
  (value, location) => millisecondsOf(value) ?? expected(A_TIME, value, location),
);

export const period = reader(
  {
    allOf: [time.schema],
    anyOf: [
      { type: 'number', exclusiveMinimum: 0 },
      { type: 'string', pattern: '[1-9]|nfinity' },
    ],
  },
  (value, location) => {
    const ms = time(value, location);
    return ms === 0 ? expected('a time longer than 0', value, location) : ms;
  },
);

/** supervisord and systemd count in seconds, so a bare number below `least` is suspect. */
export function inMilliseconds<T>(read: Reader<T>, least = 1000): Reader<T> {
  return reader(read.schema, (value, location) => {
    const ms = read(value, location);
    if (typeof ms === 'number' && ms > 0 && ms < least && Number(value) > 0)
      location.warn(
        `a bare ${ms} means ${ms} milliseconds. Write ${ms}s for seconds, or ${ms}ms if that is meant.`,
      );
    return ms;
  });
}

const SIZE = /^(\d+(?:\.\d+)?)\s*([KMGkmg])[Ii]?[Bb]?$/;
const MEGABYTE = 1024 ** 2;

/** Bytes. A bare number below a megabyte has most likely lost its unit. */
export const size = reader<number>(
  {
    anyOf: [{ type: 'number', minimum: MEGABYTE }, textMatching(`(?=.*[1-9])${SIZE.source.slice(1, -1)}`)],
    examples: ['500MB', '2GB'],
  },
  (value, location) => {
    if (typeof value === 'number' && value >= MEGABYTE) return value;
    const [, amount, unit = ''] = (typeof value === 'string' && SIZE.exec(value.trim())) || [];
    const bytes = Math.ceil(Number(amount) * 1024 ** ' KMG'.indexOf(unit.toUpperCase()));
    return bytes > 0 ? bytes : expected('a size with its unit, such as 500MB or 2GB', value, location);
  },
);

export function number(least: 0 | 1, most = Infinity, noun = 'number'): Reader<number> {
  const allowed = `a ${noun} from ${least} ${most === Infinity ? 'up' : `to ${most}`}`;
  const isWhole = noun !== 'number';
  const range = {
    type: isWhole ? 'integer' : 'number',
    minimum: least,
    ...(most < Infinity && { maximum: most }),
  };
  return reader({ anyOf: [range, textMatching(digitsWithin(least, most, isWhole))] }, (value, location) => {
    const amount = typeof value === 'string' && /^\s*\d+(\.\d+)?\s*$/.test(value) ? Number(value) : value;
    const isOfKind = isWhole ? Number.isInteger(amount) : Number.isFinite(amount);
    const fits = typeof amount === 'number' && isOfKind && amount >= least && amount <= most;
    return fits ? amount : expected(allowed, value, location);
  });
}

/** A pattern for the numbers in a range, for where one is written in quotes. */
function digitsWithin(least: 0 | 1, most: number, isWhole: boolean): string {
  const [fraction, zeros] = isWhole ? ['', ''] : ['(\\.\\d+)?', '(\\.0+)?'];
  const start = least === 1 ? '(?=0*[1-9])0*' : '0*';
  if (most === Infinity) return `${start}\\d+${fraction}`;
  const digits = String(most);
  // A smaller number has fewer digits, or the same ones up to a place where it has a lower one.
  const smaller = [...digits].flatMap((digit, at) =>
    digit === '0'
      ? []
      : `${digits.slice(0, at)}[0-${Number(digit) - 1}]${'\\d'.repeat(digits.length - at - 1)}`,
  );
  if (digits.length > 1) smaller.push(`\\d{1,${digits.length - 1}}`);
  return `${start}((${smaller.join('|')})${fraction}|${digits}${zeros})`;
}

export function textMatching(pattern: string): Schema {
  return { type: 'string', pattern: `^\\s*(${pattern})\\s*$` };
}

export const wholeNumber = (least: 0 | 1, most?: number): Reader<number> =>
  number(least, most, 'whole number');

/** Any scalar, as the text that was typed. */
export const scalar = reader<string>({ type: ['string', 'number', 'boolean'] }, (value, location) => {
  if (typeof value === 'number' || typeof value === 'boolean' || typeof value === 'bigint') {
    return location.typed ?? String(value);
  }
  if (value === null) return location.fault('it has no value.');
  if (typeof value !== 'string')
    return location.fault(`expected text, not ${kindOf(value)}. Put it in quotes.`);
  return value.includes('\0') ? location.fault('a NUL character cannot be passed to a worker.') : value;
});

export const text = reader<string>({ ...scalar.schema, pattern: '\\S' }, (value, location) => {
  const result = scalar(value, location);
  return result?.trim() === '' ? location.fault('it must not be empty.') : result;
});

/** `aliases` are what other tools call the choices. They are not taken, but get the right hint. */
export function choice<const T extends string>(
  choices: T[],
  aliases: ReadonlyMap<string, NoInfer<T>> = new Map(),
): Reader<T> {
  return reader({ enum: choices }, (value, location) => {
    const meant =
      typeof value === 'object' ? undefined : aliases.get(`${value as string}`.trim().toLowerCase());
    if (meant !== undefined) return location.fault(`unknown value. Did you mean \`${meant}\`?`);
    if (typeof value !== 'string') return expected(`one of ${choices.join(', ')}`, value, location);
    const found = choices.find((candidate) => candidate === value.trim().toLowerCase());
    return found ?? location.fault(`unknown value. ${suggest(value, choices)}`);
  });
}

/** YAML 1.2 leaves `yes` and `off` as text. */
export const ON: readonly unknown[] = [true, 'true', 'yes', 'on'];
export const OFF: readonly unknown[] = [false, 'false', 'no', 'off'];

export function booleanOf(value: unknown): boolean | undefined {
  const word = typeof value === 'string' ? value.trim().toLowerCase() : value;
  return ON.includes(word) ? true : OFF.includes(word) ? false : undefined;
}

export const flag = reader<boolean>(
  { enum: [...ON, ...OFF] },
  (value, location) => booleanOf(value) ?? expected('true or false', value, location),
);

export const signal = reader<NodeJS.Signals>(
  { type: 'string', pattern: '^[A-Za-z]+[12]?$', examples: ['SIGINT', 'SIGQUIT'] },
  (value, location) => {
    const name =
      typeof value === 'string'
        ? value
            .trim()
            .toUpperCase()
            .replace(/^(SIG)?/, 'SIG')
        : '';
    if (Object.hasOwn(constants.signals, name) && name !== 'SIGSTOP') return name as NodeJS.Signals;
    return expected('a signal such as SIGTERM, SIGINT or SIGQUIT', value, location);
  },
);

export const pattern = reader<string>(text.schema, (value, location) => {
  const source = text(value, location);
  try {
    if (source !== undefined) new RegExp(source);
    return source;
  } catch (error) {
    return location.fault(`${messageOf(error)}.`);
  }
});

export function listOf<T>(item: Reader<T>): Reader<T[]> {
  return reader({ type: 'array', items: item.schema }, (value, location) => {
    if (!Array.isArray(value)) return location.fault(`expected a list such as [a, b], not ${kindOf(value)}.`);
    const items = value.map((each, index) => item(each, location.at(index)));
    return items.includes(undefined) ? undefined : (items as T[]);
  });
}

/** A list, or one item that stands for a list of itself. */
export function oneOrMore<T>(item: Reader<T>): Reader<T[]> {
  const list = listOf(item);
  return reader({ anyOf: [item.schema, list.schema] }, (value, location) => {
    if (Array.isArray(value)) return list(value, location);
    const only = item(value, location);
    return only === undefined ? undefined : [only];
  });
}

/** A map with known keys, which it gives in the order of `readers`. `hints` are for keys that people expect. */
export function fields<R extends Readers>(
  readers: R,
  hints: ReadonlyMap<string, string> = new Map(),
): Reader<Fields<R>> {
  const known = Object.keys(readers);
  const properties = Object.fromEntries(known.map((key) => [key, readers[key]!.schema]));
  return reader({ type: 'object', additionalProperties: false, properties }, (value, location) => {
    if (!isMap(value)) return location.fault(`expected a map of settings, not ${kindOf(value)}.`);
    for (const key of Object.keys(value).filter((key) => !known.includes(key))) {
      location
        .at(key)
        .fault(`unknown setting. ${hints.get(key) ?? hints.get(plain(key)) ?? suggest(key, known)}`);
    }
    const given = known.filter((key) => Object.hasOwn(value, key));
    const read = given.map((key) => [key, readers[key]!(value[key], location.at(key))] as const);
    return Object.fromEntries(read.filter(([, result]) => result !== undefined)) as Fields<R>;
  });
}

/** The same map, which may not have both keys of any of these pairs. */
export function withOneOf<T extends object>(pairs: [string, string][], read: Reader<T>): Reader<T> {
  const not = { anyOf: pairs.map((required) => ({ required })) };
  return reader({ ...read.schema, not }, (value, location) => {
    const [first, second] = pairs.find((keys) => isMap(value) && keys.every((key) => key in value)) ?? [];
    if (second !== undefined) location.fault(`it has both \`${first}\` and \`${second}\`. Keep one of them.`);
    return read(value, location);
  });
}

// A behaviour may hold anything beside its callbacks, so a misspelt one cannot be an error. It gets a warning.
import { nearest } from '../../text/did-you-mean.js';

type Fields = Record<string, unknown>;

const CALLBACKS = ['start', 'run', 'handle'];
/** What other libraries call the same callbacks. */
const SYNONYMS = new Map([
  ['init', 'start'],
  ['onStart', 'start'],
  ['handleCall', 'handle'],
  ['handleMessage', 'handle'],
  ['onMessage', 'handle'],
]);
const STOP_CALLBACKS = new Set(['stop', 'onStop', 'terminate']);
const MOST_REMEMBERED = 1000;

/** Names that are near no callback. Behaviours may be made anew for each of a million children. */
const harmless = new Set([...CALLBACKS, 'constructor']);
const warned = new Set<string>();

/** A sentence for each function of `behaviour` that looks meant as a callback, and would never be called. */
export function nearMissesIn(behaviour: object): string[] {
  return keysOf(behaviour).flatMap((key) =>
    harmless.has(key) ? [] : (adviceOn(behaviour as Fields, key) ?? []),
  );
}

/** Warns once of each, however many children have it. */
export function warnOfNearMisses(where: string, behaviour: object): void {
  if (typeof behaviour === 'function' || hasOnlyHarmless(behaviour)) return;
  for (const advice of nearMissesIn(behaviour)) {
    const warning = `${where}: ${advice}`;
    const identity = warning + codeOf(behaviour as Fields);
    if (warned.has(identity) || warned.size >= MOST_REMEMBERED) continue;
    warned.add(identity);
    process.emitWarning(warning);
  }
}

/** The usual case, which is on the path of every `worker()`. */
function hasOnlyHarmless(behaviour: object): boolean {
  for (const key in behaviour) if (!harmless.has(key)) return false;
  return Object.getPrototypeOf(behaviour) === Object.prototype;
}

function keysOf(behaviour: object): string[] {
  const prototype = Object.getPrototypeOf(behaviour) as object | null;
  const isPlain = prototype === null || prototype === Object.prototype;
  return [...Object.keys(behaviour), ...(isPlain ? [] : Object.getOwnPropertyNames(prototype))];
}

function adviceOn(behaviour: Fields, key: string): string | undefined {
  const meant = SYNONYMS.get(key) ?? nearest(key, CALLBACKS, 1);
  if (meant === undefined && !STOP_CALLBACKS.has(key)) {
    if (harmless.size < MOST_REMEMBERED) harmless.add(key);
    return undefined;
  }
  if (typeof behaviour[key] !== 'function' || (meant !== undefined && behaviour[meant] !== undefined)) return;
  if (isUsedIn(codeOf(behaviour), key)) return;
  const cure =
    meant === undefined ? 'To clean up, use self.defer(cleanup) in start.' : `Did you mean ${meant}?`;
  return `the behaviour's function ${key} is never called. ${cure}`;
}

function codeOf(behaviour: Fields): string {
  return CALLBACKS.map((name) => String(behaviour[name])).join('\n');
}

/** Whether the callbacks call it themselves or pass it on, as `this.key` or by its bare name. */
function isUsedIn(code: string, key: string): boolean {
  const names: string[] = code.replaceAll('this.', ' ').match(/(?<![\w$.'"`])[\w$]+(?=[(),;.])/g) ?? [];
  return names.includes(key);
}

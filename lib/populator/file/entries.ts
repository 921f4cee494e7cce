// From the list or map that a file holds to its entries, each with its name as it was typed.
import { isRecord } from '../../core/validation/rules.js';
import { show } from '../../text/describe.js';
import type { Document } from './document.js';
import { misshapen } from './fault.js';
import { type Slot, slotAt } from './syntax.js';

export interface Listing {
  readonly entries: unknown[];
  readonly lines: (number | undefined)[];
}

/** Nameless entries and names that come twice are left to the pass, whose `key` may name them otherwise. */
export function listEntries(selected: unknown, document: Document, holder: string): Listing {
  if (selected instanceof Map) return fromMap([...(selected as Map<unknown, unknown>)], undefined, document);
  const slot = document.slotOf(selected);
  if (typeof selected === 'object' && selected !== null) {
    if (Symbol.iterator in selected) return fromList([...(selected as Iterable<unknown>)], slot, document);
    // Read as a map, such an object would be empty, and the pass would stop every child.
    if (!(Symbol.asyncIterator in selected)) return fromMap(pairsOf(selected, slot), slot, document);
  }
  const line = selected === document.value ? document.root?.line : undefined;
  throw misshapen(`${holder} a list of entries or a map from name to entry, not ${kindOf(selected)}.`, line);
}

function fromList(items: unknown[], list: Slot | undefined, document: Document): Listing {
  const lines: Listing['lines'] = [];
  const entries = items.map((item, index) => {
    const slot = document.slotOf(item) ?? holding(slotAt(list, [index]), item);
    lines.push(slot?.line);
    if (!isRecord(item)) return slot ? asTyped(item, slot) : respell(item, document);
    const name = asTyped(item.name, slotAt(slot, ['name']));
    return name === item.name ? item : { ...item, name };
  });
  return { entries, lines };
}

function fromMap(pairs: [unknown, unknown][], map: Slot | undefined, document: Document): Listing {
  const lines: Listing['lines'] = [];
  const entries = pairs.map(([key, value]) => {
    const name = String(key);
    const slot = document.slotOf(value) ?? slotAt(map, [name]);
    lines.push(slot?.line);
    if (value === null || value === undefined) return { name };
    if (!isRecord(value)) {
      const hint = Array.isArray(value) ? ' If that is the list of entries, pick it out with select.' : '';
      const problem = `the entry ${show(name)} must be a map or be left empty, not ${kindOf(value)}.`;
      throw misshapen(problem + hint, slot?.line);
    }
    const inner = slotAt(slot, ['name']);
    const innerName = asTyped(value.name, inner) ?? name;
    if (innerName === name) return Object.defineProperty({ name, ...value }, 'name', { value: name });
    const problem = `the entry ${show(name)} also has the name ${show(innerName)}. Its key is its name, so remove the other.`;
    throw misshapen(problem, inner?.line ?? slot?.line);
  });
  return { entries, lines };
}

/** In the order of the file, which an object does not keep for keys that are whole numbers. */
function pairsOf(map: object, slot: Slot | undefined): [string, unknown][] {
  const written = slot?.node.kind === 'map' ? slot.node.fields.keys() : [];
  const keys = [...new Set([...written, ...Object.keys(map)])].filter((key) => Object.hasOwn(map, key));
  return keys.map((key) => [key, (map as Record<string, unknown>)[key]]);
}

/** `slot`, unless `select` has put another value there. */
function holding(slot: Slot | undefined, value: unknown): Slot | undefined {
  return slot?.node.kind === 'scalar' && Object.is(slot.node.value, value) ? slot : undefined;
}

function asTyped(name: unknown, slot: Slot | undefined): unknown {
  const node = holding(slot, name)?.node;
  if (node?.kind === 'scalar' && node.text !== '') return node.text;
  return typeof name === 'boolean' || Number.isFinite(name) ? String(name) : name;
}

/** For a bare name that `select` has moved to another list, where only its value says how it was typed. */
function respell(name: unknown, document: Document): unknown {
  const [spelling, other] = typeof name === 'string' ? [] : document.spellingsOf(name);
  if (other === undefined) return spelling || asTyped(name, undefined);
  throw misshapen(
    `select gave a name that may be ${show(spelling)} or ${show(other)}. Put the name in quotes.`,
  );
}

/** The value itself is not shown, as it may be a secret. */
function kindOf(value: unknown): string {
  if (value === null || value === undefined) return 'nothing';
  if (typeof value === 'object') return Array.isArray(value) ? 'a list' : 'an async iterable';
  return typeof value === 'string' ? 'text' : `a ${typeof value}`;
}

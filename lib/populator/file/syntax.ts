// What JSON and YAML are both parsed to: the values, with the line and the text of each.
import { show } from '../../text/describe.js';
import { misshapen } from './fault.js';

export interface Scalar {
  readonly kind: 'scalar';
  readonly value: unknown;
  /** As typed, less any quotes and escapes. It is empty where no value was typed. */
  readonly text: string;
}

export interface List {
  readonly kind: 'list';
  readonly items: Slot[];
}

export interface Mapping {
  readonly kind: 'map';
  readonly fields: Map<string, Slot>;
}

export type Syntax = Scalar | List | Mapping;

/** One place where a value stands. An alias is another slot for the same node. */
export interface Slot {
  /** In a map, the line of the key. */
  readonly line: number;
  readonly node: Syntax;
}

export function addField({ fields }: Mapping, key: string, slot: Slot): void {
  const first = fields.get(key);
  if (first === undefined) return void fields.set(key, slot);
  throw misshapen(`the name ${show(key)} is used twice (first on line ${first.line}).`, slot.line);
}

export function slotAt(root: Slot | undefined, keys: readonly (string | number)[]): Slot | undefined {
  let slot = root;
  for (const key of keys) {
    const node = slot?.node;
    if (node?.kind === 'map') slot = node.fields.get(String(key));
    else slot = node?.kind === 'list' ? node.items[Number(key)] : undefined;
  }
  return slot;
}

export function textIn(slot: Slot | undefined): string | undefined {
  return slot?.node.kind === 'scalar' ? slot.node.text : undefined;
}

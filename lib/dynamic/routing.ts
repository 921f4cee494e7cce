import { PopulatorError } from '../core/errors.js';
import { checkValue, rule } from '../core/validation/rules.js';
import { messageOf, show } from '../text/describe.js';

const aKey = rule(
  'a string or a number, unless the supervisor has a hash option',
  (value) => typeof value === 'string' || typeof value === 'bigint' || Number.isFinite(value),
);
const aHash = rule(
  'a whole number, 0 or more',
  (value) => Number.isSafeInteger(value) && (value as number) >= 0,
);

/** The index of the partition that a key belongs to. */
export function route(key: unknown, count: number, hash: ((key: never) => unknown) | undefined): number {
  if (hash !== undefined) {
    const result = hashOf(key, hash);
    checkValue('PartitionSupervisor', 'the result of hash', result, aHash);
    return (result as number) % count;
  }
  checkValue('PartitionSupervisor', 'a key', key, aKey);
  if (typeof key === 'bigint') return (Number(key % BigInt(count)) + count) % count;
  if (Number.isInteger(key)) return (((key as number) % count) + count) % count;
  return hashText(String(key)) % count;
}

function hashOf(key: unknown, hash: (key: never) => unknown): unknown {
  try {
    return hash(key as never);
  } catch (cause) {
    const message = `PartitionSupervisor: hash failed for ${show(key)}: ${messageOf(cause)}`;
    throw new PopulatorError('INVALID_OPTION', message, { cause });
  }
}

/**
 * 32-bit FNV-1a over UTF-16 code units, then MurmurHash3's finaliser, as FNV's low bits spread badly alone.
 * Users rely on where a key lands, so this must never change.
 */
export function hashText(text: string): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return (hash ^ (hash >>> 16)) >>> 0;
}

// Who should hold how many names, and which, as pure functions. Hosts that see the same thing agree without
// talking. Hosts that do not may ask for the same name, and then PostgreSQL gives it to one.
import { hashText } from '../../dynamic/routing.js';

/** Short of a change of hosts, no running child is moved until some host is further than this from even. */
const TOLERANCE = { share: 0.1, names: 3 };

export interface Allocation {
  /** How many of the free names go to the hosts before this one, and how many to this one. */
  readonly skip: number;
  readonly take: number;
  /** How many names it would hold if all were even. */
  readonly quota: number;
  /** Whether the loads are too uneven, even once the free names are taken. */
  readonly isSkewed: boolean;
}

/** The share of the host at `own`, where `loads` says how many names each host holds. */
export function shareOf(own: number, loads: number[], free: number): Allocation {
  const total = sum(loads) + free;
  const even = total / loads.length;
  const least = Math.floor(even);
  const hosts = [...loads.keys()];

  // The names that do not divide stay where they are, if they can. This order holds while hosts act on it.
  const favoured = [...hosts.filter((i) => loads[i]! > least), ...hosts.filter((i) => loads[i]! <= least)];
  const withOneMore = new Set(favoured.slice(0, total % loads.length));
  const quotas = hosts.map((i) => least + Number(withOneMore.has(i)));
  const gets = loads.map((load, i) => Math.max(0, quotas[i]! - load));

  if (sum(gets) > free) {
    let left = free;
    for (const i of hosts.toSorted((a, b) => loads[a]! - loads[b]!))
      left -= gets[i] = Math.min(gets[i]!, left);
  }
  const tolerance = Math.max(even * TOLERANCE.share, TOLERANCE.names);
  return {
    skip: sum(gets.slice(0, own)),
    take: gets[own]!,
    quota: quotas[own]!,
    isSkewed: loads.some((load, i) => Math.abs(load + gets[i]! - even) > tolerance),
  };
}

/**
 * `take` of the names, after the first `skip` in the order of their hashes. So the choice does not depend on the
 * order of a host's list, and neighbours such as web.1 and web.2 are spread. The names keep their order.
 */
export function pick(names: string[], skip: number, take: number): string[] {
  if (take <= 0) return [];
  if (take >= names.length) return names;
  const hashes = Uint32Array.from(names, hashText);
  const sorted = hashes.toSorted();
  const [lowest, highest] = [sorted[skip]!, sorted[skip + take - 1]!];
  return names.filter((_, i) => hashes[i]! >= lowest && hashes[i]! <= highest).slice(0, take);
}

function sum(numbers: number[]): number {
  return numbers.reduce((total, number) => total + number, 0);
}

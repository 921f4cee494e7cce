// How a lease is divided up, as pure functions.
import { type Spec, withDefaults } from '../../../core/child/spec.js';
import { invalid } from '../../../core/validation/rules.js';
import { show } from '../../../text/describe.js';

/** What telling one child to stop, or killing it, is taken to cost, in milliseconds. */
const COST_PER_CHILD = 0.04;

/** While children are stopping for other hosts, those that have stopped are handed over this often. */
export const HANDOVER_INTERVAL = 50;

/** A renewal also tells what the other hosts did, so even a long lease is renewed often. */
export function renewalInterval(lease: number): number {
  return Math.min(lease / 10, 500);
}

/** How long the database may take. */
export function timeouts(lease: number): Record<'renewal' | 'work' | 'handover' | 'unhurried', number> {
  return {
    // Short enough that a renewal on a new connection still comes in time.
    renewal: lease / 4,
    work: lease / 2,
    // For the handover of a host that stops. Without it the lease just runs out.
    handover: Math.min(lease / 2, 3000),
    // Where no lease is at stake: the first join, and `holders`.
    unhurried: Math.max(lease / 2, 10_000),
  };
}

/** A `shutdown` that was left out is made to fit, and one that cannot fit is refused. */
export function fitShutdown(lease: number, name: string, given: Spec): Spec {
  const fitting = Math.floor(lease / 3);
  const isShort = given.shutdown === 'brutal_kill' || given.shutdown <= fitting;
  const spec = isShort ? given : withDefaults('childSpec', given, { shutdown: fitting });
  const { shutdown } = spec;
  if (shutdown === 'brutal_kill' || shutdown <= lease / 2) return spec;
  const problem = `a shutdown of ${shutdown} ms could outlast the lease of ${lease} ms`;
  const remedy = `Make shutdown ${Math.floor(lease / 2)} or less, or lease at least twice as long as shutdown.`;
  throw invalid(`childSpec for ${show(name)}`, `${problem}. ${remedy}`);
}

/**
 * How long after it sent its last good renewal a host tells its children to stop, and kills those that are left.
 * The last tenth of the lease is for late timers, for clocks that run at different rates, and for the kills to work.
 * Many children take time to go through, so the kill comes earlier by that much, and the stop by twice that.
 */
export function deadlines(lease: number, shutdown: number, children: number): { stop: number; kill: number } {
  const sweep = Math.min(children * COST_PER_CHILD, lease / 10);
  const kill = lease * 0.9 - sweep;
  return { stop: Math.max(kill - shutdown - sweep, lease * 0.3), kill };
}

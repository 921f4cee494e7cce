import { PopulatorError } from '../../core/errors.js';
import { show } from '../../text/describe.js';
import type { Child } from '../../supervisor/engine/child.js';
import { startSpec, stopChild } from '../../supervisor/engine/operations.js';
import type { PoolEngine } from './pool-engine.js';

export const NO_HANDLE = 'can take no job, as it has no function handle(self, job).';

const isLeaving = ({ state }: Child): boolean => state === 'terminating' || state === 'dismissing';

/** Starts or stops children, all at once, until `size` are to stay. A later call may undo what this has begun. */
export async function resize(pool: PoolEngine, size: number): Promise<void> {
  if (!pool.isOpen) throw pool.notAlive();
  const { maxChildren } = pool.settings;
  if (size > maxChildren) {
    const message = `${show(pool.owner.id)} cannot have ${size} children: maxChildren is ${maxChildren}.`;
    throw new PopulatorError('MAX_CHILDREN', message);
  }
  const staying = pool.table.children.toArray().filter((child) => !isLeaving(child));
  if (size >= staying.length) {
    await Promise.all(Array.from({ length: size - staying.length }, () => grow(pool)));
    return;
  }
  // First those that are down, then the idle ones, and of each the youngest.
  const worth = (child: Child): number => (child.life?.phase !== 'running' ? 0 : pool.isBusy(child) ? 2 : 1);
  const surplus = staying
    .reverse()
    .sort((a, b) => worth(a) - worth(b))
    .slice(0, staying.length - size);
  await Promise.all(surplus.map(async (child) => (removed.add(child), stopChild(child, 'dismissing'))));
}

const removed = new WeakSet<Child>();

async function grow(pool: PoolEngine): Promise<void> {
  const starting = startSpec(pool, pool.settings.template!);
  const child = pool.table.children.last!;
  try {
    await starting;
  } catch (error) {
    if (removed.has(child)) return;
    throw error;
  }
  // Its jobs would wait for ever.
  if (!child.life!.wasReady || child.life!.takesJobs) return;
  const { id } = child;
  await stopChild(child, 'dismissing');
  throw new PopulatorError('NO_HANDLER', `${show(id)} ${NO_HANDLE}`, { id });
}

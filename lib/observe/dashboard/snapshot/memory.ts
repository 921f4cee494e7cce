import type { Life } from '../../../core/child/life.js';
import { now } from '../../../core/time/clock.js';
import { usageOf } from '../../../isolation/process/usage.js';
import type { ChildRow } from '../protocol.js';

/** A reading looks through all the system's processes, so it is not taken for every snapshot. */
const FRESH_MS = 2000;

const readings = new WeakMap<Life, { readonly at: number; readonly bytes: number | undefined }>();

/** Fills in the memory of rows that are processes. */
export async function addMemory(processes: ReadonlyMap<ChildRow, Life>): Promise<void> {
  const lives = [...processes.values()];
  const at = now();
  if (lives.some((life) => at - (readings.get(life)?.at ?? -Infinity) >= FRESH_MS)) {
    await Promise.all(
      lives.map(async (life) => readings.set(life, { at, bytes: (await usageOf(life.pid))?.memory })),
    );
  }
  for (const [row, life] of processes) row.memory = readings.get(life)?.bytes;
}

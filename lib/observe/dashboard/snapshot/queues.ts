import type { Life } from '../../../core/child/life.js';
import type { QueueInfo } from '../protocol.js';

export const hasQueue = (life: Life): boolean => 'stats' in life.pid;

export function queueOf(life: Life | undefined): QueueInfo | undefined {
  return life && hasQueue(life) ? (life.pid as unknown as { stats(): QueueInfo }).stats() : undefined;
}

import type { ResourceLimits } from 'node:worker_threads';
import { show } from '../../text/describe.js';

/** V8's options hold for every thread of a process, and win over a thread's own limits. */
const OVERRIDES = [
  ['maxOldGenerationSizeMb', /--max[-_](old[-_]space|heap)[-_]size[\w-]*(=\S+)?/],
  ['maxYoungGenerationSizeMb', /--max[-_](semi[-_]space|heap)[-_]size(=\S+)?/],
] as const;

const warned = new Set<string>();

/** Warns once for each limit, however many threads have it and however often they restart. */
export function warnIfOverridden(id: string, limits: ResourceLimits | undefined): void {
  for (const [limit, pattern] of OVERRIDES) {
    if (limits?.[limit] === undefined || warned.has(limit)) continue;
    const option = pattern.exec([...process.execArgv, process.env.NODE_OPTIONS].join(' '))?.[0];
    if (option === undefined) continue;
    warned.add(limit);
    process.emitWarning(
      `resourceLimits.${limit} has no effect on ${show(id)} or any other thread, because this process's ${option} ` +
        'overrides it. Start Node without that option, or use a fork.',
    );
  }
}

/** What to add to the news that a fork has aborted. Only its stderr, which the host may not see, has the reason. */
export function abortHint(limits: ResourceLimits | undefined): string {
  const size = limits?.maxOldGenerationSizeMb;
  const limit =
    size === undefined
      ? 'resourceLimits.maxOldGenerationSizeMb sets the limit'
      : `its resourceLimits.maxOldGenerationSizeMb is ${size}`;
  return ` Most likely it ran out of heap memory: ${limit}. Its stderr has Node's own report.`;
}

// What each stop of a plan has to wait for.
import { type Claim, clash, type Label, stopOrderOf } from './callbacks.js';
import type { PassContext } from './context.js';
import type { Change, Plan } from './plan.js';

export function orderStops(plan: Plan, context: PassContext): void {
  if (context.settings.stopOrder !== undefined) applyStopOrder(plan.stops, context);
  if (context.settings.resources !== undefined) awaitSuccessors(plan, context);
}

function applyStopOrder(stops: readonly Change[], { table, settings }: PassContext): void {
  const byOrder = new Map<number, Change[]>();
  for (const stop of stops) {
    // A child that was never on a list has no entry to ask about.
    const entry = table.records.get(stop.name)?.version?.entry;
    if (entry === undefined) continue;
    const order = stopOrderOf(stop.name, entry, settings);
    if (!byOrder.get(order)?.push(stop)) byOrder.set(order, [stop]);
  }
  let earlier: string[] | undefined;
  for (const [, together] of [...byOrder].sort(([a], [b]) => a - b)) {
    for (const stop of together) stop.stopsAfter = earlier;
    earlier = together.map(({ name }) => name);
  }
}

/** A shared resource that passes to a new entry, as in a renaming, always has a child that keeps it open. */
function awaitSuccessors({ stops, changes }: Plan, { table }: PassContext): void {
  const successors = new Map<Label, { name: string; claim: Claim }>();
  for (const { name, action, resources } of changes) {
    for (const claim of action === 'start' ? resources : [])
      if (!successors.has(claim.name)) successors.set(claim.name, { name, claim });
  }
  for (const stop of successors.size > 0 ? stops : []) {
    for (const held of table.records.get(stop.name)?.version?.resources ?? []) {
      const next = successors.get(held.name);
      if (next !== undefined && !clash(held, next.claim))
        stop.stopsAfter = [...(stop.stopsAfter ?? []), next.name];
    }
  }
}

// What a step has to mind when its name may be on another host, and so may the rest of its group.
import { now } from '../../core/time/clock.js';
import { decide } from './decide.js';
import type { Result } from './result.js';
import type { EntryRecord, Step } from './record.js';
import { type Perform, perform } from './steps.js';
import type { RecordTable } from './table.js';
import { View } from './view.js';

/**
 * A step that takes a member of a group down is announced before it acts, and then decided again by what the other
 * hosts have announced. Hosts announce one at a time, so of two that begin together, the second sees the first.
 */
export const performInCluster: Perform = (record, table, step) => {
  const { share } = record.owner;
  if (share === undefined) return perform(record, table, step);
  const takesDown =
    (step.progress !== undefined || step.kind === 'evict') && record.group.label !== undefined;
  const announced = takesDown ? share.announceSteps() : undefined;
  const result =
    announced?.then(
      (): ReturnType<Perform> =>
        isStillDue(record, table, step) ? perform(record, table, step) : { wasTakenBack: true },
      // Without the database there is no telling what the others have down. A child that is down must not wait for it.
      (): ReturnType<Perform> =>
        record.isUp ? { wasTakenBack: true, wasCutShort: true } : perform(record, table, step),
    ) ?? perform(record, table, step);
  // What happens to a child whose name has left this host is no fault of its version.
  const skipIfMoved = (late: Result): Result =>
    late.error && !share.holds(record.name) ? { outcome: 'skipped' } : late;
  return result instanceof Promise ? result.then(skipIfMoved) : result;
};

function isStillDue(record: EntryRecord, table: RecordTable, step: Step): boolean {
  record.step = undefined;
  step.slots.running--;
  table.onChange();
  const decision = decide(record, new View(record, table, now()), now());
  record.step = step;
  step.slots.running++;
  table.onChange();
  return decision === step.kind && (step.wish ?? record.wish) === record.wish;
}

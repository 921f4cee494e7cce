// What a file would change in the running instance.
import type { Operations, PlanStep } from '../control/protocol.js';
import { changedSettings } from '../file/changes.js';
import { Outline } from '../file/outline.js';
import type { Copy } from '../file/worker-file.js';
import { blockerFinder, describeWait } from './dependencies.js';
import type { Instance } from './handlers.js';
import { problemOf } from './sentences.js';

export function plan(instance: Instance, copies: Copy[]): Operations['plan']['result'] {
  const { desired, populator, supervisor, reporter } = instance;
  const before = new Map(desired.copies.map((copy) => [copy.name, copy]));
  const outline = new Outline(copies);
  const blockerOf = blockerFinder({ outline: () => outline, populator, supervisor });

  const steps = copies.flatMap((copy): PlanStep | [] => {
    const { name, definition } = copy;
    const details = populator.describe(name);
    // What is listed but has no version here, and is not deferred, is being retried or is on another host.
    const present = details?.current ?? (details?.state === 'deferred' ? undefined : before.get(name));
    before.delete(name);
    const settings = present && changedSettings(present.definition, definition);
    if (settings?.length === 0) return [];

    const blocker = present === undefined ? blockerOf(copy) : undefined;
    // What holds up the listed version says nothing of another.
    const isListed = details?.listed && changedSettings(details.listed.definition, definition).length === 0;
    const problem = isListed ? problemOf(details, reporter.mask) : undefined;
    const deferred = blocker ? describeWait(copy, blocker) : problem && reporter.passwords.hideIn(problem);
    return { sign: present ? '~' : '+', name, settings, deferred };
  });
  const stops = [...before.keys()].map((name): PlanStep => ({ sign: '-', name }));
  return { steps: [...steps, ...stops], unchanged: copies.length - steps.length };
}

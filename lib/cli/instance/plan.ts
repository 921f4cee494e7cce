// What a file would change in the running instance: the library's plan, in the command's words.
import { Populator } from '../../index.js';
import type { Operations, PlanStep } from '../control/protocol.js';
import { Dependencies, describeWait } from '../dependencies.js';
import { changedSettings } from '../file/changes.js';
import type { Copy } from '../file/worker-file.js';
import type { Instance } from './handlers.js';
import { problemOf } from './sentences.js';

export async function plan(instance: Instance, sent: Copy[]): Promise<Operations['plan']['result']> {
  const { desired, populator, supervisor, settings, reporter } = instance;
  const before = new Map(desired.copies.map((copy) => [copy.name, copy]));
  // JSON has no Infinity, so a definition that the instance knows takes the place of the one that was sent.
  const copies = sent.map((copy) => {
    const known = [populator.describe(copy.name)?.current, before.get(copy.name)].find(
      (each) => each && changedSettings(each.definition, copy.definition).length === 0,
    );
    return { ...copy, definition: (known ?? copy).definition };
  });
  const here = new Set(populator.status().map(({ name }) => name));
  const isElsewhere = (name: string): boolean => before.has(name) && !here.has(name);
  const dependencies = new Dependencies(copies);
  const blockerOf = (copy: Copy): Copy | undefined => dependencies.blockerOf(copy, populator, supervisor);
  const {
    start,
    replace,
    stop,
    deferred = [],
  } = await Populator.plan({
    ...settings,
    desiredChildren: () => copies.filter(({ name }) => !isElsewhere(name)),
    blockedBy: (copy) => blockerOf(copy)?.name,
  });

  const [changing, waiting] = [new Set([...start, ...replace, ...deferred]), new Set(deferred)];
  const steps = copies.flatMap((copy): PlanStep | [] => {
    const { name, definition } = copy;
    const details = populator.describe(name);
    // Of a copy that is being retried, or is on another host of the cluster, only the file is known.
    const present = details?.current ?? (details?.state === 'deferred' ? undefined : before.get(name));
    const changes = present && changedSettings(present.definition, definition);
    if (isElsewhere(name) ? changes!.length === 0 : !changing.has(name)) return [];
    const blocker = present === undefined ? blockerOf(copy) : undefined;
    const problem =
      waiting.has(name) &&
      ((details && problemOf(details, reporter.mask)) ?? `${name} waits for another copy.`);
    const why = blocker
      ? describeWait(copy, blocker)
      : problem
        ? reporter.passwords.hideIn(problem)
        : undefined;
    return changes?.length
      ? { sign: '~', name, settings: changes, deferred: why }
      : { sign: '+', name, deferred: why };
  });
  // A copy that has ended, or is on another host, has no child here to stop.
  const listed = new Set(copies.map(({ name }) => name));
  const dropped = [...new Set([...before.keys(), ...stop])].filter((name) => !listed.has(name));
  const stops = dropped.map((name): PlanStep => ({ sign: '-', name }));
  return { steps: [...steps, ...stops], unchanged: copies.length - steps.length };
}

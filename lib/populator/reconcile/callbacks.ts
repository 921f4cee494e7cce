// The user's callbacks that look at the list. One that throws refuses the whole pass.
import { doNothing, isThenable } from '../../core/promises.js';
import { aName, anArray, checkValue, invalid, rule } from '../../core/validation/rules.js';
import type { AnySettings } from '../populator-settings.js';
import { callbackFailed } from '../refusal.js';

/** A promise would be taken for the answer, and its rejection would end the process. */
export function notAsync<T>(callback: string, result: T): T {
  if (!isThenable(result)) return result;
  result.then(undefined, doNothing);
  throw invalid(
    callback,
    'it must not be async. Do the waiting in desiredChildren, or in the start of the child.',
  );
}

function ask<T>(callback: string, name: string, question: () => T): T {
  try {
    return notAsync(callback, question());
  } catch (error) {
    throw callbackFailed(callback, name, error);
  }
}

export function versionOf(name: string, entry: unknown, { version }: AnySettings): unknown {
  return version === undefined ? entry : ask('version', name, () => version(entry));
}

export function isOwnName(name: string, { owns }: AnySettings): boolean {
  return owns === undefined || ask('owns', name, () => owns(name));
}

const aLabel = rule('a string or a number', (value) => typeof value === 'string' || Number.isFinite(value));

export function groupOf(name: string, entry: unknown, { group }: AnySettings): Label | undefined {
  if (group === undefined) return undefined;
  return ask('group', name, () => {
    const label = notAsync('group', group(entry));
    if (label !== undefined) checkValue('group', 'the result', label, aLabel);
    return label;
  });
}

export function blockerOf(name: string, entry: unknown, { blockedBy }: AnySettings): string | undefined {
  if (blockedBy === undefined) return undefined;
  return ask('blockedBy', name, () => {
    const blocker = notAsync('blockedBy', blockedBy(entry));
    if (blocker !== undefined) checkValue('blockedBy', 'the result', blocker, aName);
    return blocker;
  });
}

/** The name of a group or of a resource. */
export type Label = string | number;

export const NO_RESOURCES: readonly Label[] = [];

export function resourcesOf(name: string, entry: unknown, { resources }: AnySettings): readonly Label[] {
  if (resources === undefined) return NO_RESOURCES;
  return ask('resources', name, () => {
    const labels = notAsync('resources', resources(entry));
    checkValue('resources', 'the result', labels, anArray);
    for (const label of labels) checkValue('resources', 'each resource', label, aLabel);
    return labels.slice();
  });
}

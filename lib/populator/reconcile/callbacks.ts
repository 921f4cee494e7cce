// The user's callbacks that look at the list. One that throws refuses the whole pass.
import { doNothing, isThenable } from '../../core/promises.js';
import { aName, anArray, checkValue, invalid, isRecord, rule } from '../../core/validation/rules.js';
import type { AnySettings, SharedResource } from '../populator-settings.js';
import { callbackFailed } from '../refusal.js';
import { type Label, NO_RESOURCES, type Resource } from '../rollout/resources.js';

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

export function resourcesOf(name: string, entry: unknown, { resources }: AnySettings): readonly Resource[] {
  if (resources === undefined) return NO_RESOURCES;
  return ask('resources', name, () => {
    const given = notAsync('resources', resources(entry));
    checkValue('resources', 'the result', given, anArray);
    return Array.from(given, resourceOf);
  });
}

function resourceOf(resource: Label | SharedResource): Resource {
  if (!isRecord(resource)) {
    checkValue('resources', 'each resource', resource, aLabel);
    return { name: resource as Label, sharedAs: undefined };
  }
  const { name, sharedAs } = resource as SharedResource;
  checkValue('resources', 'the name of a shared resource', name, aLabel);
  checkValue('resources', 'sharedAs', sharedAs, aLabel);
  return { name, sharedAs };
}

const aNumber = rule('a number', Number.isFinite);

export function stopOrderOf(name: string, entry: unknown, { stopOrder }: AnySettings): number | undefined {
  if (stopOrder === undefined) return undefined;
  return ask('stopOrder', name, () => {
    const order = notAsync('stopOrder', stopOrder(entry));
    checkValue('stopOrder', 'the result', order, aNumber);
    return order;
  });
}

// The user's callbacks that look at the list. One that throws refuses the whole pass.
import { doNothing, isThenable } from '../../core/promises.js';
import {
  aName,
  anArray,
  anything,
  checkValue,
  invalid,
  isRecord,
  rule,
  type Rule,
} from '../../core/validation/rules.js';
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

const aLabel = rule('a string or a number', (value) => typeof value === 'string' || Number.isFinite(value));
const aNumber = rule('a number', Number.isFinite);
const orNone = (base: Rule): Rule => rule(base.allowed, (value) => value === undefined || base.test(value));
const [aGroup, aBlocker] = [orNone(aLabel), orNone(aName)];

function ask<In, Out>(
  callback: string,
  name: string,
  question: (about: In) => Out,
  about: In,
  allowed = anything,
): Out {
  try {
    const result = notAsync(callback, question(about));
    checkValue(callback, 'the result', result, allowed);
    return result;
  } catch (error) {
    throw callbackFailed(callback, name, error);
  }
}

export function versionOf(name: string, entry: unknown, { version }: AnySettings): unknown {
  return version === undefined ? entry : ask('version', name, version, entry);
}

export function isOwnName(name: string, { owns }: AnySettings): boolean {
  return owns === undefined || ask('owns', name, owns, name);
}

export function groupOf(name: string, entry: unknown, { group }: AnySettings): Label | undefined {
  return group && ask('group', name, group, entry, aGroup);
}

export function blockerOf(name: string, entry: unknown, { blockedBy }: AnySettings): string | undefined {
  return blockedBy && ask('blockedBy', name, blockedBy, entry, aBlocker);
}

export function resourcesOf(name: string, entry: unknown, { resources }: AnySettings): readonly Resource[] {
  if (resources === undefined) return NO_RESOURCES;
  const given = ask('resources', name, resources, entry, anArray);
  return ask('resources', name, (all) => Array.from(all, resourceOf), given);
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

export function stopOrderOf(name: string, entry: unknown, { stopOrder }: AnySettings): number | undefined {
  return stopOrder && ask('stopOrder', name, stopOrder, entry, aNumber);
}

import { lifeOf, Pid } from '../../core/child/pid.js';
import type { SharedSpec } from '../../core/child/spec.js';
import { List } from '../../core/list.js';
import { Deferred } from '../../core/promises.js';
import { Child } from './child.js';
import { areSameSpecs, sharedSpecOf } from './shared-spec.js';

// Shared by all supervisors, so that a generated id also tells apart the children of different partitions.
let generatedIds = 0;

const stemOf = ({ kind, source }: SharedSpec): string =>
  kind.idStem?.(source) ?? kind.defaultId?.(source) ?? 'child';

/** The part of a generated id that is the same in each run. There is none for an id that was given. */
export function generatedStem({ spec, knownId, name }: Child): string | undefined {
  const stem = stemOf(spec);
  return name === undefined && (knownId?.startsWith(`${stem}#`) ?? true) ? stem : undefined;
}

/** The children of one supervisor, in start order, with the indexes and counts that keep every query O(1). */
export class ChildTable {
  readonly children = new List<Child>();
  /** The significant children that have not ended for good. */
  readonly significant = new Set<Child>();
  supervisors = 0;
  /** How many children have a life, and how many of those got through their start. */
  living = 0;
  active = 0;
  readonly #byId = new Map<string, Child>();
  /** Only the children whose name is not their id. */
  readonly #byAlias = new Map<string, Child>();
  #watched: Map<Child, Deferred<void>> | undefined;
  #latestSpec: SharedSpec | undefined;

  /** Resolves when the child's state next changes. */
  nextChange(child: Child): Promise<void> {
    const watched = (this.#watched ??= new Map<Child, Deferred<void>>());
    if (!watched.has(child)) watched.set(child, new Deferred());
    return watched.get(child)!.promise;
  }

  onChange(child: Child): void {
    this.#watched?.get(child)?.resolve();
    this.#watched?.delete(child);
  }

  /** Siblings mostly differ only in name and arguments. Sharing the rest saves a quarter of a child's memory. */
  share(spec: SharedSpec): SharedSpec {
    const latest = this.#latestSpec;
    return latest !== undefined && areSameSpecs(latest, spec)
      ? latest
      : (this.#latestSpec = sharedSpecOf(spec));
  }

  add(child: Child): void {
    this.children.push(child);
    if (child.knownId !== undefined) this.#byId.set(child.knownId, child);
    this.#index(child);
  }

  /** Adds a child right after the one whose id and name it shares. Those lead to the other until `promote`. */
  addBeside(other: Child | undefined, child: Child): void {
    this.children.insertAfter(other, child);
    this.#count(child, 1);
  }

  promote(child: Child): void {
    this.#byId.set(child.id, child);
    this.#alias(child);
  }

  remove(child: Child): void {
    if (!this.children.delete(child)) return;
    // They hold the child's behaviour, and all that this holds in turn.
    if (child.spec === this.#latestSpec) this.#latestSpec = undefined;
    if (child.knownId !== undefined && this.#byId.get(child.knownId) === child)
      this.#byId.delete(child.knownId);
    this.#unindex(child);
  }

  /** Lets `change` alter the spec and name of a child, which keeps its place. */
  amend(child: Child, change: () => void): void {
    if (!this.children.has(child)) return change();
    this.#unindex(child);
    change();
    this.#index(child);
  }

  /** Most dynamic children are never asked for their id, and so never pay for a string and an index entry. */
  generateId(child: Child): string {
    const stem = stemOf(child.spec);
    do child.knownId = `${stem}#${++generatedIds}`;
    while (this.#byId.has(child.knownId));
    if (this.children.has(child)) this.#byId.set(child.knownId, child);
    return child.knownId;
  }

  withId(id: string): Child | undefined {
    return this.#byId.get(id);
  }

  /** The child with this name, or the nameless child with this id. */
  knownAs(name: string): Child | undefined {
    const child = this.#byId.get(name);
    return child !== undefined && (child.name ?? name) === name ? child : this.#byAlias.get(name);
  }

  /** By id, or by the Pid of its latest life: an earlier life has no say over its successor. */
  find(address: unknown): Child | undefined {
    if (typeof address === 'string' || typeof address === 'number') return this.#byId.get(String(address));
    if (!(address instanceof Pid)) return undefined;
    const life = lifeOf(address);
    const child = life.owner;
    const isOurs = child instanceof Child && child.parent.table === this && this.children.has(child);
    return isOurs && child.life === life ? child : undefined;
  }

  #index(child: Child): void {
    this.#alias(child);
    this.#count(child, 1);
  }

  #unindex(child: Child): void {
    const hasAlias = child.name !== undefined && child.name !== child.knownId;
    if (hasAlias && this.#byAlias.get(child.name!) === child) this.#byAlias.delete(child.name!);
    this.#count(child, -1);
  }

  #alias(child: Child): void {
    if (child.name !== undefined && child.name !== child.knownId) this.#byAlias.set(child.name, child);
  }

  #count(child: Child, change: 1 | -1): void {
    if (child.spec.kind.type === 'supervisor') this.supervisors += change;
    if (child.spec.significant) this.significant[change === 1 ? 'add' : 'delete'](child);
  }
}

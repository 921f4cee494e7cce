/** The name of a group or of a resource. */
export type Label = string | number;

/** A resource, as one entry needs it. Without `sharedAs`, no other entry may have it meanwhile. */
export interface Resource {
  readonly name: Label;
  readonly sharedAs: Label | undefined;
}

export const NO_RESOURCES: readonly Resource[] = [];

/** Whether two children cannot run at once, if one has `a` and the other `b`. */
export function clash(a: readonly Resource[], b: readonly Resource[]): boolean {
  return a.some(({ name, sharedAs }) =>
    b.some((other) => other.name === name && (sharedAs === undefined || sharedAs !== other.sharedAs)),
  );
}

/** Who has each resource, or who wants it, in the order in which they came. */
export class ResourceIndex<User> {
  /** By the name of the resource, and then by the way in which they share it. */
  readonly #users = new Map<Label, Map<Resource['sharedAs'], Set<User>>>();
  readonly #resources = new Map<User, readonly Resource[]>();

  of(user: User): readonly Resource[] {
    return this.#resources.size === 0 ? NO_RESOURCES : (this.#resources.get(user) ?? NO_RESOURCES);
  }

  /** The others that cannot have their resources while `user` has these. With `onlyEarlier`, those that came first. */
  *against(user: User, resources: readonly Resource[], onlyEarlier = false): Generator<User> {
    for (const { name, sharedAs } of resources) {
      for (const [way, users] of this.#users.get(name) ?? []) {
        if (way === undefined || way !== sharedAs) {
          for (const other of users) {
            if (other !== user) yield other;
            else if (onlyEarlier) break;
          }
        }
        if (onlyEarlier && way === sharedAs) break;
      }
    }
  }

  /** Replaces the user's resources. */
  set(user: User, resources: readonly Resource[]): void {
    const before = this.of(user);
    if (before === resources) return;
    for (const { name, sharedAs } of before) {
      const ways = this.#users.get(name);
      const users = ways?.get(sharedAs);
      if (users?.delete(user) && users.size === 0) ways!.delete(sharedAs);
      if (ways?.size === 0) this.#users.delete(name);
    }
    for (const { name, sharedAs } of resources) {
      const ways = this.#users.get(name) ?? new Map<Resource['sharedAs'], Set<User>>();
      this.#users.set(name, ways.set(sharedAs, (ways.get(sharedAs) ?? new Set<User>()).add(user)));
    }
    this.#resources.delete(user);
    if (resources.length > 0) this.#resources.set(user, resources);
  }
}

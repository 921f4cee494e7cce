// A child is known by the ids that lead to it from the root. That outlasts a replacement, and a restart from above.
import { createHash } from 'node:crypto';
import type { Life, Owner } from '../../core/child/life.js';
import type { Child } from '../../supervisor/engine/child.js';
import { Engine } from '../../supervisor/engine/engine.js';
import { RecentMap } from './recent-map.js';

export type Path = readonly string[];

const MOST_KEYS = 5000;

/** Gives paths short keys, whatever the length of the ids, and remembers those that were lately in use. */
export class Paths {
  readonly root: Engine;
  readonly #paths = new RecentMap<string, Path>(MOST_KEYS);

  constructor(root: Engine) {
    this.root = root;
  }

  /** There is none outside the root's subtree. */
  pathOf(owner: Owner): Path | undefined {
    const ids: string[] = [];
    for (let at: Owner | undefined = owner; at !== this.root.owner; at = at.parent?.owner) {
      if (at === undefined) return undefined;
      ids.push(at.id);
    }
    return ids.reverse();
  }

  holds(life: Life | undefined): boolean {
    return life !== undefined && (life === this.root || this.holds(life.owner.parent));
  }

  keyOf(path: Path): string {
    const key = createHash('sha256').update(JSON.stringify(path)).digest('base64url').slice(0, 12);
    this.#paths.set(key, path);
    return key;
  }

  pathFor(key: string): Path | undefined {
    return this.#paths.get(key);
  }

  /** The child that is there now. The empty path is the root's, which is no child. */
  childAt(path: Path): Child | undefined {
    let at: Child | undefined;
    let life: Life | undefined = this.root;
    for (const id of path) {
      at = life instanceof Engine ? life.table.withId(id) : undefined;
      life = at?.liveLife;
    }
    return at;
  }
}

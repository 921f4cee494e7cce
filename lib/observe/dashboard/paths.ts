// A child is known by the ids that lead to it from the root. That outlasts a replacement, and a restart from above.
import { createHash } from 'node:crypto';
import { unescape } from 'node:querystring';
import type { Life, Owner } from '../../core/child/life.js';
import type { Child } from '../../supervisor/engine/child.js';
import { Engine } from '../../supervisor/engine/engine.js';
import { RecentMap } from './recent-map.js';

export type Path = readonly string[];

const MOST_KEYS = 5000;
/** All the keys of a view have to fit in one URL. */
const LONGEST_KEY = 120;

/**
 * Gives paths short keys. A key such as `/feeds/news` spells its path, so a link with it outlasts the process.
 * A longer path gets a hash, which is remembered while it is in use.
 */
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

  keyOf(path: Path): string {
    const spelt = spell(path);
    if (spelt !== undefined) return spelt;
    const key = createHash('sha256').update(JSON.stringify(path)).digest('base64url').slice(0, 12);
    this.#paths.set(key, path);
    return key;
  }

  pathFor(key: string): Path | undefined {
    if (!key.startsWith('/')) return this.#paths.get(key);
    return key === '/'
      ? []
      : key
          .slice(1)
          .split('/')
          .map((id) => unescape(id));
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

function spell(path: Path): string | undefined {
  // Half a surrogate pair cannot be encoded.
  if (path.some((id) => id === '' || id.length > LONGEST_KEY || /\p{Surrogate}/u.test(id))) return undefined;
  const key = `/${path.map(encodeURIComponent).join('/')}`;
  return encodeURIComponent(key).length <= LONGEST_KEY ? key : undefined;
}

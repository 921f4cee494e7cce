import type { Entry } from './log-format.js';

/** For each copy. */
const MOST_ENTRIES = 1000;
const MOST_CHARACTERS = 128 * 1024;
/** For all together. Each copy has an equal share, so a flood from one pushes out only its own lines. */
const TOTAL_CHARACTERS = 8 * 1024 * 1024;
/** What an entry costs beside its text. */
const OVERHEAD = 64;

interface Queue {
  /** Those before `first` are dropped. */
  kept: { order: number; entry: Entry }[];
  first: number;
  size: number;
}

const sizeOf = (entry: Entry): number => OVERHEAD + ('line' in entry ? entry.line : entry.message).length;

/** The latest entries of the log, for `populator logs`. */
export class RecentLog {
  readonly followers = new Set<(entry: Entry) => void>();
  /** By the name of the copy. Entries that concern no copy are under `undefined`. */
  readonly #queues = new Map<string | undefined, Queue>();
  #count = 0;
  #share = MOST_CHARACTERS;

  add(entry: Entry): void {
    const queue = this.#queues.get(entry.name) ?? this.#open(entry.name);
    queue.kept.push({ order: this.#count++, entry });
    queue.size += sizeOf(entry);
    this.#trim(queue);
    for (const follow of this.followers) follow(entry);
  }

  /** The oldest first. */
  entries(): Entry[] {
    const all = [...this.#queues.values()].flatMap(({ kept, first }) => kept.slice(first));
    return all.sort((a, b) => a.order - b.order).map(({ entry }) => entry);
  }

  /** Forgets the copies that the file no longer has. */
  keepOnly(names: ReadonlySet<string>): void {
    for (const name of this.#queues.keys())
      if (name !== undefined && !names.has(name)) this.#queues.delete(name);
  }

  #open(name: string | undefined): Queue {
    const queue = { kept: [], first: 0, size: 0 };
    this.#queues.set(name, queue);
    // The share changes only when the number of copies doubles, as each change trims every queue.
    const share = Math.min(MOST_CHARACTERS, TOTAL_CHARACTERS / 2 ** Math.ceil(Math.log2(this.#queues.size)));
    const isSmaller = share < this.#share;
    this.#share = share;
    if (isSmaller) for (const each of this.#queues.values()) this.#trim(each);
    return queue;
  }

  #trim(queue: Queue): void {
    const count = (): number => queue.kept.length - queue.first;
    while (count() > MOST_ENTRIES || (queue.size > this.#share && count() > 1))
      queue.size -= sizeOf(queue.kept[queue.first++]!.entry);
    if (queue.first < count()) return;
    queue.kept = queue.kept.slice(queue.first);
    queue.first = 0;
  }
}

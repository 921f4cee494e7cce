import type { Owner } from '../../core/child/life.js';
import { PartitionEngine } from '../../dynamic/partition-engine.js';
import { isPopulator } from '../../populator/loop-kind.js';
import { generatedStem } from '../../supervisor/engine/child-table.js';
import { Child } from '../../supervisor/engine/child.js';
import { outerOwner } from './clusters.js';

const MOST_LABELS = 99;
const LONGEST_LABEL = 120;
const MOST_SIBLINGS_SEARCHED = 1000;
const OTHERS = '(other)';

/** Each kind has its own quota of labels, so that a numerous kind cannot crowd out the others. */
type Kind = 'fixed' | 'partition' | 'dynamic' | 'populator';

/** Gives supervisors and populators labels that are bounded in number, and the same from one run to the next. */
export class Labels {
  readonly #root: Owner;
  readonly #known = new WeakMap<Owner, string>();
  readonly #given = new Set<string>();
  readonly #counts: Record<Kind, number> = { fixed: 0, partition: 0, dynamic: 0, populator: 0 };

  constructor(root: Owner) {
    this.#root = root;
  }

  of(given: Owner): string {
    const owner = given === this.#root ? given : outerOwner(given);
    let label = this.#known.get(owner);
    if (label === undefined) this.#known.set(owner, (label = this.#give(owner)));
    return label;
  }

  #give(owner: Owner): string {
    // Half a surrogate pair is sent as U+FFFD, so two labels that differ only there would be one series twice.
    const label = nameOf(owner)
      .slice(0, LONGEST_LABEL)
      .replace(/[\ud800-\udfff]/gu, '\uFFFD');
    if (owner !== this.#root && !this.#given.has(label) && this.#counts[this.#kindOf(owner)]++ >= MOST_LABELS)
      return OTHERS;
    this.#given.add(label);
    return label;
  }

  #kindOf(owner: Owner): Kind {
    if (isPopulator(owner.spec) || !(owner instanceof Child)) return 'populator';
    const { parent } = owner;
    if (parent instanceof PartitionEngine) return 'partition';
    const isFixed = parent.owner === this.#root || this.#kindOf(parent.owner) === 'fixed';
    return isFixed && !parent.settings.isDynamic ? 'fixed' : 'dynamic';
  }
}

/** The number in a generated id differs after each restart. The place among the siblings does not: `app/child#2`. */
function nameOf(owner: Owner): string {
  if (!(owner instanceof Child)) return owner.id;
  const { parent } = owner;
  if (parent instanceof PartitionEngine) return nameOf(parent.owner) + owner.id.slice(parent.owner.id.length);
  // The id of a key's child is the key, which may be anyone's data.
  if (owner.inbox !== undefined) return `${nameOf(outerOwner(parent.owner))}/(key)`;
  const stem = generatedStem(owner);
  if (stem === undefined) return owner.id;
  let place = 1;
  for (let left = MOST_SIBLINGS_SEARCHED, at = owner.previous; at && left > 0; left--, at = at.previous)
    if (generatedStem(at) === stem) place++;
  return `${nameOf(parent.owner)}/${stem}#${place}`;
}

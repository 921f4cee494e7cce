import type { Spec } from '../../core/child/spec.js';
import type { Controller } from '../../supervisor/engine/child.js';
import type { AnySettings } from '../populator-settings.js';
import type { Label } from '../rollout/resources.js';

/** What the other hosts of a cluster have of one group. */
export interface GroupElsewhere {
  readonly replacing: number;
  readonly down: readonly string[];
  /** For each host where a replacement has failed, the member that holds the others up. */
  readonly failed: readonly string[];
}

/** The one seam between the reconciler and a cluster, whose host runs only its share of the list. */
export interface Share {
  /** Whether the name is this host's to run now. */
  holds(name: string): boolean;
  /** Whether another host held the name at the last read. */
  isElsewhere(name: string): boolean;
  /** The function to ask before each life of the name's child. */
  guardOf(name: string): Controller['mayStart'];
  /** Takes the place of `childSpec`. */
  specFor(name: string, entry: unknown, settings: AnySettings): Spec;
  /** The group's state on the other hosts, at the last read. */
  groupElsewhere(label: Label): GroupElsewhere | undefined;
  /** Tells the other hosts of the steps that have begun here, and only then hears of theirs. */
  announceSteps(): Promise<void> | undefined;
  /** Hears that a step of the name has ended, or that its child has become ready. */
  onChange(name: string): void;
}

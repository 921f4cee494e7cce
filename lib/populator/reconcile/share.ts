import type { Spec } from '../../core/child/spec.js';
import type { Controller } from '../../supervisor/engine/child.js';
import type { AnySettings } from '../populator-settings.js';

/** What the names of a cluster's host need of that host, which runs only its share of the list. */
export interface Share {
  /** Whether the name is this host's to run now. */
  holds(name: string): boolean;
  /** The function to ask before each life of the name's child. */
  guardOf(name: string): Controller['mayStart'];
  /** Takes the place of `childSpec`. */
  specFor(name: string, entry: unknown, settings: AnySettings): Spec;
}

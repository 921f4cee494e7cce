import type { Pid } from '../../core/child/pid.js';
import type { ChildSpec } from '../../core/child/spec.js';
import { aBoolean, required, rule, type Rules } from '../../core/validation/rules.js';
import type { LooperSettings } from '../../populator/loop/looper.js';
import { aDatabase, aText, type DatabaseOption, type Target } from '../connection/database.js';
import { LONGEST_IDENTIFIER } from '../connection/sql.js';
import { LONGEST_LABEL } from './store/tables.js';

/** What a Cluster keeps in its agent: the settings of a looper, whose `childSpec` also gets a token. */
export interface ClusterSettings<
  Entry = unknown,
  Opts = undefined,
  S extends ChildSpec<Pid, never> = ChildSpec<Pid, never>,
> extends Omit<LooperSettings<Entry, Opts>, 'childSpec'> {
  /** Called only for entries that this host holds. `token` grows each time that the name gets a holder. */
  childSpec: (entry: Entry, opts: Opts, context: { token: number }) => S;
}

/** What is fixed for the life of a Cluster. */
export interface ClusterOptions {
  /** A connection string, a `pg` config, or a `pg` Pool, with whose settings the Cluster opens its own connections. */
  db: DatabaseOption;
  /** Hosts that give the same name share one list. */
  cluster: string;
  /** This host's label in `holders()`; the machine's name and the process id by default. */
  host?: string;
  /** How long a host keeps its names without a word; 15000 by default. `shutdown` may be half of it at most. */
  lease?: number;
  /** The schema of the cluster's tables, which is created if need be. By default the `search_path` decides, at the start. */
  schema?: string;
  /**
   * Keeps the last accepted entry of each name in the database, so that any host can fall back on it. It is off by
   * default, as entries may hold secrets.
   */
  storeEntries?: boolean;
  /** Running names move to a host only after it has been there this long; 0 by default. Free names do not wait. */
  joinDelay?: number;
}

/** Who holds one name. */
export interface Holder {
  readonly name: string;
  readonly host: string;
  readonly token: number;
}

/** @internal */
export type Identity = Readonly<
  Omit<ClusterOptions, 'db'> & { db: Target; host: string; lease: number; joinDelay: number }
>;

/** What `lease` may be, and what it is when left out, in milliseconds. */
export const leaseLimits: Readonly<Record<'min' | 'max' | 'default', number>> = Object.freeze({
  min: 200,
  max: 86_400_000,
  default: 15_000,
});

/** @internal */
export const identityRules: Rules = {
  db: aDatabase,
  cluster: required(aText(LONGEST_LABEL)),
  host: aText(LONGEST_LABEL),
  schema: rule(
    `the name of a schema: at most ${LONGEST_IDENTIFIER} bytes, with no NUL, and neither "$user" nor beginning with "pg_"`,
    (value) => aText(LONGEST_IDENTIFIER).test(value) && !/^pg_|^\$user$/.test(value as string),
  ),
  storeEntries: aBoolean,
  joinDelay: rule(
    `milliseconds, from 0 to ${leaseLimits.max}`,
    (value) => typeof value === 'number' && value >= 0 && value <= leaseLimits.max,
  ),
  lease: rule(
    `milliseconds, from ${leaseLimits.min} to ${leaseLimits.max}`,
    (value) => typeof value === 'number' && value >= leaseLimits.min && value <= leaseLimits.max,
  ),
};

import { deserialize, serialize } from 'node:v8';
import { PopulatorError } from '../../core/errors.js';
import type { EntryRecord } from '../../populator/rollout/record.js';
import { messageOf, show } from '../../text/describe.js';
import { jsonOf, sql, tableOf } from '../connection/sql.js';
import type { Membership } from './lease/membership.js';
import { batches } from './store/cluster-store.js';

/** Entries may be large, and a renewal waits for one transaction at most. */
const BATCH = 500;

/** Under `storeEntries`, keeps the last accepted entry of each name in the database, as `v8.serialize` writes it. */
export class StoredEntries {
  readonly #membership: Membership;
  readonly #onError: (error: PopulatorError) => void;
  readonly #unwritten = new Map<string, unknown>();
  readonly #noted = new WeakSet<object>();

  constructor(membership: Membership, onError: (error: PopulatorError) => void) {
    this.#membership = membership;
    this.#onError = onError;
  }

  onChange({ name, accepted, hasBeenReady, hasEndedForGood }: EntryRecord): void {
    // A job that is over must not run again as a fallback.
    if (hasEndedForGood) this.#noted.delete(accepted!);
    if (hasEndedForGood) return void this.#unwritten.set(name, undefined);
    if (!hasBeenReady || accepted === undefined || this.#noted.has(accepted)) return;
    this.#noted.add(accepted);
    this.#unwritten.set(name, accepted.entry);
  }

  /** Only the holder of a name writes its entry, so a host that wakes from a freeze overwrites nothing. */
  async write(session: string): Promise<void> {
    const { store, identity } = this.#membership;
    for (const names of batches([...this.#unwritten.keys()], BATCH)) {
      const entries = names
        .filter((name) => this.#unwritten.has(name))
        .map((name) => [name, this.#unwritten.get(name)] as const);
      const texts = Object.fromEntries(entries.map(([name, entry]) => [name, this.#encode(name, entry)]));
      const held = sql`json_each_text(${JSON.stringify(texts)}::json) WHERE (SELECT session FROM populator_names
        WHERE cluster = ${identity.cluster} AND name = key) = ${session}::uuid`;
      const removal = sql`DELETE FROM populator_entries WHERE cluster = ${identity.cluster}
        AND name = ANY (ARRAY(SELECT key FROM ${held} AND value IS NULL))`;
      await store.run([
        ...(Object.values(texts).includes(null) ? [removal] : []),
        sql`INSERT INTO populator_entries SELECT ${identity.cluster}, key, decode(value, 'base64')
          FROM ${held} AND value IS NOT NULL
          ON CONFLICT (cluster, name) DO UPDATE SET entry = excluded.entry WHERE populator_entries.entry <> excluded.entry`,
      ]);
      for (const [name, entry] of entries)
        if (this.#unwritten.get(name) === entry) this.#unwritten.delete(name);
    }
  }

  /** The entries of these names, or of all that have a row in populator_names. */
  async read(names?: string[]): Promise<Map<string, unknown>> {
    const { store, identity } = this.#membership;
    const inCluster = sql`cluster = ${identity.cluster}`;
    const entries = new Map<string, unknown>();
    for (const batch of batches(names ?? [...(await store.view()).sessions.keys()], BATCH)) {
      const [result] = await store.run([
        sql`SELECT to_json(ARRAY(SELECT json_build_array(name, (SELECT encode(entry, 'base64')
          FROM populator_entries AS stored WHERE ${inCluster} AND stored.name = given.name)) FROM ${tableOf(batch)}))::text AS json`,
      ]);
      for (const [name, text] of jsonOf<[string, string | null][]>(result!)) {
        try {
          if (text !== null) entries.set(name, deserialize(Buffer.from(text, 'base64')));
        } catch (cause) {
          this.#onError(unusable(name, messageOf(cause)));
        }
      }
    }
    return entries;
  }

  #encode(name: string, entry: unknown): string | null {
    try {
      return entry === undefined ? null : serialize(entry).toString('base64');
    } catch {
      // The error would quote the value, which may be a secret.
      this.#onError(unusable(name, 'it holds a function, or something else that cannot be copied'));
      return null;
    }
  }
}

export function unusable(id: string, why: string): PopulatorError {
  return new PopulatorError(
    'INVALID_DESIRED',
    `The entry ${show(id)} has no stored version to fall back on: ${why}`,
    { id },
  );
}

// Every statement of a cluster. A name is held for as long as its session has a row in populator_hosts.
// Each change to populator_names first counts the cluster's revision up, which makes such changes take turns,
// tells the other hosts to look, and gives the token.
//
// A commit that waits for a missing standby outlives its client, and keeps its locks. Every write here needs a lock
// that the last one of its kind holds, and gives up on that in time, so such commits cannot pile up on the server.
import { now } from '../../../core/time/clock.js';
import { hashText } from '../../../dynamic/routing.js';
import type { Result } from '../../connection/connection.js';
import { databaseFailed, DedicatedConnection } from '../../connection/dedicated-connection.js';
import { readFrom } from '../../connection/readers.js';
import { jsonOf, sql, type Sql, tableOf, transaction } from '../../connection/sql.js';
import type { Holder, Identity } from '../cluster-settings.js';
import { timeouts } from '../lease/timing.js';
import { type HostRow, LeaseWatch, type Member } from './lease-watch.js';
import { addUnlisted, type Note, readNotes, removeUnlisted, setRevision, SWEEP_NOTES } from './notes.js';
import { settleSchema } from './schema.js';
import { checkFormat, FORMAT, READ_FORMAT } from './tables.js';

/** Names for each transaction. A renewal, and the other hosts, wait for one at most. */
const BATCH = 2000;

export interface ClusterState {
  readonly revision: number;
  /** The hosts whose leases run, in an order that all agree on. */
  readonly members: Member[];
}

interface Contents {
  /** The rows of populator_names. Those whose session is not a member's are vacant. */
  readonly groups: { readonly session: string | null; readonly names: string[] }[];
  readonly notes: (Note & { readonly session: string })[];
}

/** The whole cluster at one moment. */
export interface View extends ClusterState, Contents {}

interface StateRow {
  readonly revision: number;
  readonly hosts: HostRow[];
}

export class ClusterStore {
  /** How often this host has counted the revision up. */
  ownRevisions = 0;
  readonly #identity: Identity;
  readonly #connection: DedicatedConnection;
  readonly #leases: LeaseWatch;
  readonly #inCluster: Sql;
  readonly #revision: Sql;
  #lastView: View | undefined;

  constructor(identity: Identity) {
    this.#identity = identity;
    this.#connection = new DedicatedConnection(identity.db);
    this.#leases = new LeaseWatch(identity.lease);
    this.#inCluster = sql`cluster = ${identity.cluster}`;
    this.#revision = sql`(SELECT revision FROM populator_clusters WHERE ${this.#inCluster})`;
  }

  /** Finds the tables, or creates them. It is called once, so a host never goes on with another set. */
  open(timeout: number): Promise<void> {
    return settleSchema(this.#connection, this.#identity, timeout);
  }

  async checkFormat(timeout: number): Promise<void> {
    checkFormat((await this.#connection.run(timeout, [READ_FORMAT]))[0]!);
  }

  close(): void {
    this.#connection.close();
  }

  async join(session: string, timeout: number): Promise<ClusterState> {
    const { cluster, host } = this.#identity;
    const lockKey = hashText(JSON.stringify([this.#connection.scope.schema, cluster])) | 0;
    const sentAt = now();
    this.#lastView = undefined;
    const results = await this.#connection.run(timeout, [
      // A new row waits for no other, so joins take turns by this lock. The first key is "popu" in ASCII.
      sql`SELECT pg_advisory_xact_lock(x'706f7075'::int, (${lockKey})::int)`,
      ...this.#reap,
      ...SWEEP_NOTES,
      sql`INSERT INTO populator_clusters (cluster) SELECT ${cluster}
        WHERE NOT EXISTS (SELECT FROM populator_clusters WHERE ${this.#inCluster}) ON CONFLICT DO NOTHING`,
      sql`INSERT INTO populator_hosts (session, cluster, host, taking, expires_at)
        VALUES (${session}::uuid, ${cluster}, ${host}, false, ${this.#expiry})`,
      sql`SELECT json_build_object(${this.#state})::text AS json`,
    ]);
    return this.#observe(jsonOf(results.at(-1)!), sentAt);
  }

  /**
   * One row is written, however many names the host holds. Resolves to nothing if the lease is over. That is when its
   * row is gone, whatever `expires_at` says: until then nobody can have taken its names.
   */
  async renew(session: string, isTaking: boolean): Promise<ClusterState | undefined> {
    const sentAt = now();
    const [renewal, state] = await this.#connection.runUrgently(timeouts(this.#identity.lease).renewal, [
      sql`UPDATE populator_hosts SET expires_at = ${this.#expiry}, taking = ${isTaking}
        WHERE session = ${session}::uuid AND (SELECT max(version) FROM populator_format) = ${FORMAT}`,
      sql`SELECT json_build_object(${this.#state})::text AS json`,
    ]);
    return renewal!.rowCount === 1 ? this.#observe(jsonOf(state!), sentAt) : undefined;
  }

  /** Leaves every name of the session vacant. */
  async leave(session: string): Promise<void> {
    await this.#run([sql`DELETE FROM populator_hosts WHERE session = ${session}::uuid`, ...SWEEP_NOTES]);
  }

  /** The names are sent only if the revision has moved, so in a quiet cluster this reads no more than a renewal. */
  async view(): Promise<View> {
    const last = this.#lastView;
    const sentAt = now();
    const [result] = await this.#run([
      sql`SELECT json_build_object(${this.#state}, 'contents', CASE
        WHEN ${this.#revision} <> ${last?.revision ?? -1} THEN json_build_object(
          'groups', ARRAY(
            SELECT json_build_object('session', session, 'names', array_agg(name))
            FROM populator_names WHERE ${this.#inCluster} GROUP BY session),
          'notes', ${readNotes(this.#inCluster)})
        END)::text AS json`,
    ]);
    const row = jsonOf<StateRow & { contents: Contents | null }>(result!);
    const { groups = [], notes = [] } = row.contents ?? last ?? {};
    return (this.#lastView = { ...this.#observe(row, sentAt), groups, notes });
  }

  /** On a connection of its own, so that no number of callers can hold up a renewal. */
  async holders(): Promise<Holder[]> {
    const timeout = timeouts(this.#identity.lease).unhurried;
    const select = sql`SELECT name, host, token::text FROM populator_names JOIN (
        SELECT session, host FROM populator_hosts WHERE NOT ${hasStampIn(this.#leases.expired)}
      ) AS live USING (session) WHERE ${this.#inCluster} ORDER BY name`;
    const message = transaction([select], this.#connection.scope, timeout, timeout);
    try {
      const results = await readFrom(this.#identity.db, timeout, undefined, (own) =>
        own.query(timeout, message),
      );
      return results
        .at(-2)!
        .rows.map(({ name, host, token }) => ({ name, host, token: Number(token) }) as Holder);
    } catch (error) {
      throw databaseFailed(error);
    }
  }

  /** Takes those of the names that nobody holds. */
  async claim(session: string, names: string[]): Promise<{ token: number; names: string[] }> {
    const { revision: token, results } = await this.#revise([
      ...this.#reap,
      sql`DELETE FROM populator_names WHERE ${this.#rows(names, IS_VACANT)}`,
      sql`INSERT INTO populator_names (cluster, name, session, token)
        SELECT ${this.#identity.cluster}, name, ${session}::uuid, ${this.#revision}
        FROM ${tableOf(names)}
        WHERE EXISTS (SELECT FROM populator_hosts WHERE session = ${session}::uuid)
        ON CONFLICT DO NOTHING`,
    ]);
    if (results.at(-1)!.rowCount === names.length) return { token, names };
    // Not by RETURNING: a long answer that a frozen host does not read would keep the transaction open.
    const [won] = await this.#run([
      sql`SELECT to_json(ARRAY(SELECT name FROM populator_names
        WHERE ${this.#inCluster} AND session = ${session}::uuid AND token = ${token}))::text AS json`,
    ]);
    return { token, names: jsonOf(won!) };
  }

  /** Leaves names for others, and counts them. Should this arrive late, it spares what was claimed after `revision`. */
  async vacate(session: string, names: string[], revision: number): Promise<number> {
    const isOwn = sql`session = ${session}::uuid AND token <= ${revision}`;
    const { results } = await this.#revise([
      sql`UPDATE populator_names SET session = NULL WHERE ${this.#rows(names, isOwn)}`,
    ]);
    return results[0]!.rowCount!;
  }

  /** Forgets names that have left the list, be they the session's own or vacant. It spares as `vacate` does. */
  async remove(session: string, names: string[], revision: number): Promise<void> {
    const isSpare = sql`token <= ${revision} AND (session = ${session}::uuid OR ${IS_VACANT})`;
    await this.#revise([...this.#reap, sql`DELETE FROM populator_names WHERE ${this.#rows(names, isSpare)}`]);
  }

  /** Ends the leases that this host has seen run out, for hosts that have not been watching them as long. */
  async reap(): Promise<void> {
    const statements = this.#reap;
    if (statements.length > 0) await this.#run(statements);
  }

  /** Stores what differs. An answer goes in last, so that no host acts on a part of it. */
  async changeNote(session: string, before: Note, after: Note): Promise<void> {
    const without = (names: readonly string[], others: Set<string>): string[] =>
      names.filter((name) => !others.has(name));
    for (const batch of batches(without(after.unlisted, new Set(before.unlisted)))) {
      await this.#revise([addUnlisted(session, batch)]);
    }
    for (const batch of batches(without(before.unlisted, new Set(after.unlisted)))) {
      await this.#revise([removeUnlisted(session, batch)]);
    }
    const changed = (['asked', 'answered'] as const).filter((part) => before[part] !== after[part]);
    if (changed.length > 0)
      await this.#revise(changed.map((part) => setRevision(part, session, after[part])));
  }

  /** Makes the other hosts read their lists. */
  async alert(): Promise<void> {
    await this.#revise([]);
  }

  /** Hosts of release 0.1 go by this. */
  get #expiry(): Sql {
    return sql`clock_timestamp() + ${this.#identity.lease} * interval '1 millisecond'`;
  }

  get #state(): Sql {
    return sql`'revision', ${this.#revision},
      'hosts', ARRAY(
        SELECT json_build_object('session', session, 'isTaking', taking, 'stamp', ${STAMP}, 'remaining',
          (1000 * (extract(epoch FROM expires_at) - extract(epoch FROM statement_timestamp())))::text)
        FROM populator_hosts WHERE ${this.#inCluster} ORDER BY session)`;
  }

  #observe({ revision, hosts }: StateRow, sentAt: number): ClusterState {
    return { revision, members: this.#leases.observe(hosts, sentAt) };
  }

  /** The row's lock decides between this and a last-moment renewal. */
  get #reap(): Sql[] {
    const { expired } = this.#leases;
    if (expired.length === 0) return [];
    const reap = sql`DELETE FROM populator_hosts WHERE session IN (
      SELECT session FROM populator_hosts WHERE ${hasStampIn(expired)} FOR UPDATE SKIP LOCKED)`;
    return [reap, ...SWEEP_NOTES];
  }

  /**
   * Picks rows by one index lookup each, whatever the statistics say of a table that has just filled.
   * A row that some other transaction has locked holds up that one name, and no other.
   */
  #rows(names: string[], condition: Sql): Sql {
    return sql`ctid = ANY (ARRAY(SELECT found.ctid FROM ${tableOf(names)}, LATERAL (
      SELECT ctid FROM populator_names AS held
      WHERE ${this.#inCluster} AND held.name = given.name AND ${condition} FOR UPDATE SKIP LOCKED) AS found))`;
  }

  async #revise(statements: Sql[]): Promise<{ revision: number; results: Result[] }> {
    const [counted, ...results] = await this.#run([
      sql`UPDATE populator_clusters SET revision = revision + 1 WHERE ${this.#inCluster}
        RETURNING revision::text AS json`,
      ...statements,
    ]);
    this.ownRevisions++;
    return { revision: jsonOf(counted!), results };
  }

  #run(statements: Sql[]): Promise<Result[]> {
    return this.#connection.run(timeouts(this.#identity.lease).work, statements);
  }
}

export function* batches(names: string[]): Generator<string[]> {
  for (let from = 0; from < names.length; from += BATCH) yield names.slice(from, from + BATCH);
}

const IS_VACANT = sql`NOT EXISTS (SELECT FROM populator_hosts WHERE session = held.session)`;

/** The time alone could repeat after a step of the clock, and the transaction id alone after a failover. */
const STAMP = sql`concat_ws(' ', session, xmin, encode(timestamptz_send(expires_at), 'hex'))`;

function hasStampIn(stamps: string[]): Sql {
  return sql`${STAMP} = ANY (ARRAY(SELECT name FROM ${tableOf(stamps)}))`;
}

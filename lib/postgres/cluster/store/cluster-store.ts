// The statements on a cluster's hosts and names. A name is held for as long as its session has a row in populator_hosts.
// Each change to populator_names first counts the cluster's revision up, which makes such changes take turns,
// tells the other hosts to look, and gives the token.
//
// A commit that waits for a missing standby outlives its client, and keeps its locks. Every write here needs a lock
// that the last one of its kind holds, and gives up on that in time, so such commits cannot pile up on the server.
import { now } from '../../../core/time/clock.js';
import { paced } from '../../../core/time/pacing.js';
import { hashText } from '../../../dynamic/routing.js';
import type { Endpoint } from '../../calls/protocol.js';
import type { QueryResult } from '../../connection/connection.js';
import { isFromServer } from '../../connection/database.js';
import { DedicatedConnection } from '../../connection/dedicated-connection.js';
import { jsonOf, sql, type Sql, tableOf } from '../../connection/sql.js';
import type { Holder, Identity } from '../cluster-settings.js';
import { timeouts } from '../lease/timing.js';
import { addTables } from './added-tables.js';
import { addAddress, readWhoHoldsWhat, settleCalls, type WhoHoldsWhat } from './call-tables.js';
import { type HostLoad, readHolders, readLoads } from './holders.js';
import { hasStampIn, type HostRow, LeaseWatch, type Member, STAMP } from './lease-watch.js';
import { withChangeLog, NameRows, type NamesAnswer, readNames } from './name-rows.js';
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

type Notes = (Note & { readonly session: string })[];

/** The whole cluster at one moment. `sessions` is good until the next view is asked for. */
export interface ClusterView extends ClusterState {
  readonly sessions: NameRows['sessions'];
  readonly notes: Notes;
}

interface StateRow {
  readonly revision: number;
  readonly hosts: HostRow[];
}

export class ClusterStore {
  /** How often this host has counted the revision up. */
  ownRevisions = 0;
  /** Whether the tables of added-tables.ts are known to be there. */
  hasAddedTables = false;
  /** Where this host takes calls, if it does. Each join stores it. */
  endpoint: Endpoint | undefined;
  readonly rows = new NameRows();
  readonly leases: LeaseWatch;
  readonly #identity: Identity;
  readonly #connection: DedicatedConnection;
  readonly #inCluster: Sql;
  readonly #revision: Sql;
  #lastView: ClusterView | undefined;

  constructor(identity: Identity) {
    this.#identity = identity;
    this.#connection = new DedicatedConnection(identity.db);
    this.leases = new LeaseWatch(identity);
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

  /** Resolves to the SQL that someone else has to run, if this host cannot make the added tables usable. */
  async addTables(mayCreate: boolean): Promise<string | undefined> {
    const migration = await addTables(this.#connection, timeouts(this.#identity.lease).unhurried, mayCreate);
    this.hasAddedTables = migration === undefined;
    return migration;
  }

  /** A statement by which the hosts of this cluster take turns at something. The first key is "popu" in ASCII. */
  lock(...purpose: string[]): Sql {
    const key =
      hashText(JSON.stringify([this.#connection.scope.schema, this.#identity.cluster, ...purpose])) | 0;
    return sql`SELECT pg_advisory_xact_lock(x'706f7075'::int, (${key})::int)`;
  }

  /** After a fault the server may be another, which has lost revisions. */
  onFault(): void {
    this.#lastView = undefined;
  }

  close(): void {
    this.#connection.close();
  }

  /** An `earlier` session of this host is renewed with it, as that is about to pass its names on. */
  async join(session: string, timeout: number, earlier?: string): Promise<ClusterState> {
    const { cluster, host } = this.#identity;
    const sentAt = now();
    this.#lastView = undefined;
    const results = await this.#connection.run(timeout, [
      // A new row waits for no other, so joins take turns by this lock.
      this.lock(),
      ...(earlier
        ? [
            sql`UPDATE populator_hosts SET expires_at = ${this.#expiry}, taking = false WHERE session = ${earlier}::uuid`,
          ]
        : []),
      ...this.#reap,
      ...SWEEP_NOTES,
      sql`INSERT INTO populator_clusters (cluster) SELECT ${cluster}
        WHERE NOT EXISTS (SELECT FROM populator_clusters WHERE ${this.#inCluster}) ON CONFLICT DO NOTHING`,
      sql`INSERT INTO populator_hosts (session, cluster, host, taking, expires_at)
        VALUES (${session}::uuid, ${cluster}, ${host}, false, ${this.#expiry})`,
      ...(this.endpoint ? addAddress(session, this.endpoint) : []),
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
    await this.run([sql`DELETE FROM populator_hosts WHERE session = ${session}::uuid`, ...SWEEP_NOTES]);
  }

  /** In a quiet cluster this reads no more than a renewal. Calls must not overlap. */
  async view(): Promise<ClusterView> {
    const last = this.#lastView;
    const sentAt = now();
    const names = readNames(
      this.#identity.cluster,
      this.#revision,
      this.hasAddedTables ? last?.revision : undefined,
    );
    const [result] = await this.run([
      sql`SELECT json_build_object(${this.#state}, 'contents', CASE WHEN ${this.#revision} <> ${last?.revision ?? -1}
        THEN json_build_object('names', ${names}, 'notes', ${readNotes(this.#inCluster)}) END)::text AS json`,
    ]);
    const row = jsonOf<StateRow & { contents: { names: NamesAnswer; notes: Notes } | null }>(result!);
    const state = this.#observe(row, sentAt);
    if (row.contents !== null) await paced(this.rows.take(row.contents.names));
    const { notes = [] } = row.contents ?? last ?? {};
    return (this.#lastView = { ...state, sessions: this.rows.sessions, notes });
  }

  holders(): Promise<Holder[]> {
    return readHolders(this.#identity, this.#connection.scope, this.leases.expired);
  }

  settleCalls(shards: number | undefined, secret: string | undefined): Promise<string> {
    return settleCalls(this.#connection, this.#identity, shards, secret);
  }

  whoHoldsWhat(since: number | undefined): Promise<WhoHoldsWhat> {
    return readWhoHoldsWhat(this.#identity, this.#connection.scope, this.hasAddedTables, since);
  }

  loads(): Promise<HostLoad[]> {
    return readLoads(this.#identity, this.#connection.scope, this.leases.expired);
  }

  /** Takes those of the names that nobody holds, or that this host's `earlier` session does. */
  async claim(
    session: string,
    names: string[],
    earlier?: string,
  ): Promise<{ token: number; names: string[] }> {
    const isFree = earlier === undefined ? IS_VACANT : sql`(session = ${earlier}::uuid OR ${IS_VACANT})`;
    const { revision: token, results } = await this.#revise(names, [
      ...this.#reap,
      sql`DELETE FROM populator_names WHERE ${this.#rows(names, isFree)}`,
      sql`INSERT INTO populator_names (cluster, name, session, token)
        SELECT ${this.#identity.cluster}, name, ${session}::uuid, ${this.#revision}
        FROM ${tableOf(names)}
        WHERE EXISTS (SELECT FROM populator_hosts WHERE session = ${session}::uuid)
        ON CONFLICT DO NOTHING`,
    ]);
    if (results.at(-1)!.rowCount === names.length) return { token, names };
    // Not by RETURNING: a long answer that a frozen host does not read would keep the transaction open.
    const [won] = await this.run([
      sql`SELECT to_json(ARRAY(SELECT name FROM populator_names
        WHERE ${this.#inCluster} AND session = ${session}::uuid AND token = ${token}))::text AS json`,
    ]);
    return { token, names: jsonOf(won!) };
  }

  /**
   * Leaves names for others, and counts them. If the statement arrives late, names claimed after `revision`
   * stay held.
   */
  async vacate(session: string, names: string[], revision: number): Promise<number> {
    const isOwn = sql`session = ${session}::uuid AND token <= ${revision}`;
    const { results } = await this.#revise(names, [
      sql`UPDATE populator_names SET session = NULL WHERE ${this.#rows(names, isOwn)}`,
    ]);
    return results[0]!.rowCount!;
  }

  /** Forgets names that have left the list, if they are the session's own or vacant. `revision` is as for `vacate`. */
  async remove(session: string, names: string[], revision: number): Promise<void> {
    const isRemovable = sql`token <= ${revision} AND (session = ${session}::uuid OR ${IS_VACANT})`;
    const removal = sql`DELETE FROM populator_names WHERE ${this.#rows(names, isRemovable)}`;
    const leftoverRows = [sql`populator_entries`, sql`populator_failures`].map(
      (
        table,
      ) => sql`DELETE FROM ${table} WHERE ${this.#inCluster} AND name = ANY (ARRAY(SELECT name FROM ${tableOf(names)}
        WHERE (SELECT token FROM populator_names AS held WHERE ${this.#inCluster} AND held.name = given.name) IS NULL))`,
    );
    await this.#revise(names, [...this.#reap, removal, ...(this.hasAddedTables ? leftoverRows : [])]);
  }

  /** Ends the leases that this host has seen run out, for hosts that have not been watching them as long. */
  async reap(): Promise<void> {
    const statements = this.#reap;
    if (statements.length > 0) await this.run(statements);
  }

  /** Stores what differs. An answer goes in last, so that no host acts on a part of it. */
  async changeNote(session: string, before: Note, after: Note): Promise<void> {
    const without = (names: readonly string[], others: Set<string>): string[] =>
      names.filter((name) => !others.has(name));
    for (const batch of batches(without(after.unlisted, new Set(before.unlisted)))) {
      await this.#revise([], [addUnlisted(session, batch)]);
    }
    for (const batch of batches(without(before.unlisted, new Set(after.unlisted)))) {
      await this.#revise([], [removeUnlisted(session, batch)]);
    }
    const changed = (['asked', 'answered'] as const).filter((part) => before[part] !== after[part]);
    if (changed.length > 0)
      await this.#revise(
        [],
        changed.map((part) => setRevision(part, session, after[part])),
      );
  }

  /** Makes the other hosts read their lists, unless those have the new names already. */
  async alert(newNames: string[]): Promise<void> {
    await this.#revise(newNames.slice(-BATCH), []);
  }

  async run(statements: Sql[]): Promise<QueryResult[]> {
    try {
      return await this.#connection.run(timeouts(this.#identity.lease).work, statements);
    } catch (error) {
      this.onFault();
      const { cause } = error as Error;
      // A table or a right has gone, which the next pass looks into.
      if (isFromServer(cause) && cause.code.startsWith('42')) this.hasAddedTables = false;
      throw error;
    }
  }

  /** Hosts of release 0.1 time a lease by `expires_at`. */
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
    return { revision, members: this.leases.observe(hosts, sentAt) };
  }

  /** Deletes expired leases. The row's lock decides between the delete and a last-moment renewal. */
  get #reap(): Sql[] {
    const { expired } = this.leases;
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

  /** `names` are those whose rows the statements may change. */
  async #revise(names: string[], statements: Sql[]): Promise<{ revision: number; results: QueryResult[] }> {
    const all = this.hasAddedTables
      ? withChangeLog(this.#identity.cluster, this.#revision, names, statements)
      : statements;
    const [counted, ...results] = await this.run([
      sql`UPDATE populator_clusters SET revision = revision + 1 WHERE ${this.#inCluster}
        RETURNING revision::text AS json`,
      ...all,
    ]);
    this.ownRevisions++;
    return { revision: jsonOf(counted!), results: results.filter((_, at) => statements.includes(all[at]!)) };
  }
}

export function* batches(names: string[], size = BATCH): Generator<string[]> {
  for (let from = 0; from < names.length; from += size) yield names.slice(from, from + size);
}

const IS_VACANT = sql`NOT EXISTS (SELECT FROM populator_hosts WHERE session = held.session)`;

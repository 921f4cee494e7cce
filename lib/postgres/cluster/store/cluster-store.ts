// Every statement of a cluster. A name is held for as long as its session has a row in populator_hosts.
// Each change to populator_names first counts the cluster's revision up, which makes such changes take turns,
// tells the other hosts to look, and gives the token.
import { Connection, type Result } from '../../connection/connection.js';
import { databaseFailed, DedicatedConnection } from '../../connection/dedicated-connection.js';
import { sql, type Sql } from '../../connection/sql.js';
import type { Holder, Identity } from '../cluster-settings.js';
import { FORMAT, openTables } from './tables.js';
import { timeouts } from '../lease/timing.js';

export interface Member {
  readonly session: string;
  /** Whether it wants its share of the names. */
  readonly isTaking: boolean;
}

export interface ClusterState {
  readonly revision: number;
  /** The hosts whose leases run, in an order that all agree on. */
  readonly members: Member[];
}

/** The whole cluster at one moment. */
export interface View extends ClusterState {
  /** The rows of populator_names. Those whose session is not a member's are vacant. */
  readonly groups: { readonly session: string | null; readonly names: string[] }[];
}

export class ClusterStore {
  /** How often this host has counted the revision up. */
  ownRevisions = 0;
  readonly #identity: Identity;
  readonly #connection: DedicatedConnection;
  readonly #inCluster: Sql;
  readonly #revision: Sql;
  #lastView: View | undefined;

  constructor(identity: Identity) {
    this.#identity = identity;
    this.#connection = new DedicatedConnection(identity.db);
    this.#inCluster = sql`cluster = ${identity.cluster}`;
    this.#revision = sql`(SELECT revision FROM populator_clusters WHERE ${this.#inCluster})`;
  }

  open(timeout: number): Promise<void> {
    return openTables(this.#connection, timeout);
  }

  close(): void {
    this.#connection.close();
  }

  async join(session: string, timeout: number): Promise<ClusterState> {
    const { cluster, host } = this.#identity;
    this.#lastView = undefined;
    const results = await this.#connection.run(timeout, [
      sql`INSERT INTO populator_clusters (cluster) SELECT ${cluster}
        WHERE NOT EXISTS (SELECT FROM populator_clusters WHERE ${this.#inCluster}) ON CONFLICT DO NOTHING`,
      this.#reap,
      sql`INSERT INTO populator_hosts (session, cluster, host, taking, expires_at)
        VALUES (${session}::uuid, ${cluster}, ${host}, false, ${this.#expiry})`,
      sql`SELECT json_build_object(${this.#state})::text AS json`,
    ]);
    return jsonOf(results.at(-1)!);
  }

  /** One row is written, however many names the host holds. Resolves to nothing if the lease is over. */
  async renew(session: string, isTaking: boolean): Promise<ClusterState | undefined> {
    const [renewal, state] = await this.#connection.run(timeouts(this.#identity.lease).renewal, [
      sql`UPDATE populator_hosts SET expires_at = ${this.#expiry}, taking = ${isTaking}
        WHERE session = ${session}::uuid AND expires_at > clock_timestamp()
          AND (SELECT max(version) FROM populator_format) = ${FORMAT}`,
      sql`SELECT json_build_object(${this.#state})::text AS json`,
    ]);
    return renewal!.rowCount === 1 ? jsonOf(state!) : undefined;
  }

  /** Leaves every name of the session vacant. */
  async leave(session: string): Promise<void> {
    await this.#run([sql`DELETE FROM populator_hosts WHERE session = ${session}::uuid`]);
  }

  /** The names are sent only if the revision has moved, so in a quiet cluster this reads no more than a renewal. */
  async view(): Promise<View> {
    const last = this.#lastView;
    const [result] = await this.#run([
      sql`SELECT json_build_object(${this.#state}, 'groups', CASE
        WHEN ${this.#revision} <> ${last?.revision ?? -1} THEN ARRAY(
          SELECT json_build_object('session', session, 'names', array_agg(name))
          FROM populator_names WHERE ${this.#inCluster} GROUP BY session)
        END)::text AS json`,
    ]);
    const view = jsonOf<View>(result!);
    return (this.#lastView = { ...view, groups: view.groups ?? last?.groups ?? [] });
  }

  /** Takes those of the names that nobody holds. */
  async claim(session: string, names: string[]): Promise<{ token: number; names: string[] }> {
    const { revision: token, results } = await this.#revise([
      this.#reap,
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
    await this.#revise([this.#reap, sql`DELETE FROM populator_names WHERE ${this.#rows(names, isSpare)}`]);
  }

  /** Makes the other hosts read their lists. */
  async alert(): Promise<void> {
    await this.#revise([]);
  }

  get #expiry(): Sql {
    return sql`clock_timestamp() + ${this.#identity.lease} * interval '1 millisecond'`;
  }

  get #state(): Sql {
    return sql`'revision', ${this.#revision},
      'members', ARRAY(
        SELECT json_build_object('session', session, 'isTaking', taking) FROM populator_hosts
        WHERE ${this.#inCluster} AND expires_at > statement_timestamp() ORDER BY session)`;
  }

  /** Ends the leases that have run out. The row's lock decides between this and a last-moment renewal. */
  get #reap(): Sql {
    return sql`DELETE FROM populator_hosts WHERE session IN (
      SELECT session FROM populator_hosts
      WHERE ${this.#inCluster} AND expires_at <= clock_timestamp() FOR UPDATE SKIP LOCKED)`;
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

/** On a connection of its own, so that no number of callers can hold up a renewal. */
export async function readHolders({ db, cluster, lease }: Identity): Promise<Holder[]> {
  const timeout = timeouts(lease).unhurried;
  const { text } =
    sql`SELECT name, host, token::text FROM populator_names AS held JOIN populator_hosts USING (session)
    WHERE held.cluster = ${cluster} AND expires_at > statement_timestamp() ORDER BY name`;
  try {
    const [result] = await Connection.use(db, timeout, undefined, (own) => own.query(timeout, text));
    return result!.rows.map(({ name, host, token }) => ({ name, host, token: Number(token) }) as Holder);
  } catch (error) {
    throw databaseFailed(error);
  }
}

const IS_VACANT = sql`NOT EXISTS (SELECT FROM populator_hosts WHERE session = held.session)`;

function tableOf(names: string[]): Sql {
  return sql`json_array_elements_text(${JSON.stringify(names)}::json) AS given (name)`;
}

/** Answers come as text, since the user may have changed how `pg` parses any other type. */
function jsonOf<T>({ rows }: Result): T {
  return JSON.parse(rows[0]!.json as string) as T;
}

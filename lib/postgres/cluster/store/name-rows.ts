// A host's copy of populator_names. Each revision logs the names that it touches, so only the log is read.
// A revision that has no row in the log, as from a host of an earlier release, has all of them read.
import { type Pausable, STRIDE } from '../../../core/time/pacing.js';
import type { Desired, NameIndex } from '../../../populator/reconcile/desired.js';
import { sql, type Sql, tableOf } from '../../connection/sql.js';

/** A host that has fallen further behind reads all names. */
const REVISIONS_KEPT = 256;

/** A stored format: names that have the same session and token, or no row. */
interface Names {
  readonly session: string | null;
  readonly token?: number | null;
  readonly hasRow?: boolean;
  readonly names: string[];
}

/** Either all names, or those of each revision in turn. */
export type NamesAnswer = { readonly all: Names[] } | { readonly changed: Names[][] };

/** Adds to a change the statements that log the names' new rows, so that the other hosts need not look them up. */
export function withChangeLog(cluster: string, revision: Sql, names: string[], statements: Sql[]): Sql[] {
  return [
    sql`INSERT INTO populator_changes VALUES (${cluster}, ${revision}, '[]') ON CONFLICT DO NOTHING`,
    ...statements,
    sql`UPDATE populator_changes SET names = to_json(ARRAY(
        SELECT json_build_object('session', session, 'token', token, 'hasRow', found IS NOT NULL, 'names', array_agg(name))
        FROM ${tableOf(names)} LEFT JOIN LATERAL (SELECT session, token, true AS found FROM populator_names AS held
          WHERE cluster = ${cluster} AND held.name = given.name LIMIT 1) AS held ON true
        GROUP BY session, token, found))
      WHERE cluster = ${cluster} AND revision = ${revision}`,
    sql`DELETE FROM populator_changes WHERE cluster = ${cluster} AND revision <= ${revision} - ${REVISIONS_KEPT}`,
  ];
}

/** An expression that gives a `NamesAnswer`. Without `since` it does not use the log. */
export function readNames(
  cluster: string,
  revision: Sql,
  since: number | undefined,
  needsTokens = false,
): Sql {
  const token = needsTokens ? sql`token` : sql`NULL::bigint`;
  const all = sql`json_build_object('all', ARRAY(
    SELECT json_build_object('session', session, 'token', ${token}, 'names', array_agg(name))
    FROM populator_names WHERE cluster = ${cluster} GROUP BY session, ${token}))`;
  if (since === undefined) return all;
  const log = sql`populator_changes WHERE cluster = ${cluster} AND revision > ${since} AND revision <= ${revision}`;
  return sql`CASE WHEN (SELECT count(*) FROM ${log}) <> ${revision} - ${since} THEN ${all} ELSE
    json_build_object('changed', ARRAY(SELECT names FROM ${log} ORDER BY revision)) END`;
}

export class NameRows {
  /** The session of each row. A name whose session is no member's is vacant. */
  sessions = new Map<string, string | null>();
  #hasRead = false;
  /** What the other hosts' lists were seen to have and to lack, since `agreesWith` was last asked. */
  #listedElsewhere: Map<string, boolean> | undefined = new Map();
  /** The rows that one list lacks. To look each row up in the list would be most of the cost of a rebalance. */
  #unlisted: { readonly index: NameIndex; readonly names: Set<string> } | undefined;

  *unlistedIn(list: Desired): Pausable<ReadonlySet<string>> {
    if (this.#unlisted?.index === list.index) return this.#unlisted.names;
    const names = new Set<string>();
    let steps = 0;
    for (const name of this.sessions.keys()) {
      if (!list.has(name)) names.add(name);
      if (++steps % STRIDE === 0) yield;
    }
    this.#unlisted = { index: list.index, names };
    return names;
  }

  *take(answer: NamesAnswer): Pausable<void> {
    let steps = 0;
    if ('all' in answer) {
      const sessions = new Map<string, string | null>();
      for (const { session, names } of answer.all)
        for (const name of names) if (sessions.set(name, session).size % STRIDE === 0) yield;
      // A host that has only just joined has missed nothing.
      if (this.#hasRead) this.#listedElsewhere = undefined;
      [this.sessions, this.#hasRead, this.#unlisted] = [sessions, true, undefined];
      return;
    }
    for (const { session, hasRow = true, names } of answer.changed.flat()) {
      for (const name of names) {
        // A name that has no row, and had none, was announced as new.
        const isListed = hasRow || !this.sessions.delete(name);
        if (hasRow) this.sessions.set(name, session);
        if (hasRow && this.#unlisted?.index.positions.has(name) === false) this.#unlisted.names.add(name);
        else this.#unlisted?.names.delete(name);
        this.#listedElsewhere?.set(name, isListed);
        if (++steps % STRIDE === 0) yield;
      }
    }
  }

  /** Whether nothing that has changed since the last call shows the list to be out of date. */
  agreesWith(list: Desired): boolean {
    const seen = this.#listedElsewhere;
    this.#listedElsewhere = new Map();
    for (const [name, isListed] of seen ?? []) if (list.has(name) !== isListed) return false;
    return seen !== undefined;
  }
}

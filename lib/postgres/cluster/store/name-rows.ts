// A host's copy of populator_names. Each revision logs the names that it touches, so only those are read again.
// A revision that has no row in the log, as from a host of an earlier release, has all of them read.
import { type Pausable, STRIDE } from '../../../core/time/pacing.js';
import { sql, type Sql } from '../../connection/sql.js';

/** A host that has fallen further behind reads all names. */
const REVISIONS_KEPT = 256;

/** Either all names by their session, or the changed ones, each with its session, or alone if it has no row. */
export type NamesAnswer =
  | { readonly all: { session: string | null; names: string[] }[] }
  | { readonly changed: ([name: string, session: string | null] | [name: string])[] };

export function logChange(cluster: string, revision: Sql, names: readonly string[]): Sql[] {
  return [
    sql`INSERT INTO populator_changes VALUES (${cluster}, ${revision}, ${JSON.stringify(names)}::json)
      ON CONFLICT (cluster, revision) DO UPDATE SET names = excluded.names`,
    sql`DELETE FROM populator_changes WHERE cluster = ${cluster} AND revision <= ${revision} - ${REVISIONS_KEPT}`,
  ];
}

/** An expression that gives a `NamesAnswer`. Without `since` it does not use the log. */
export function readNames(cluster: string, revision: Sql, since: number | undefined): Sql {
  const all = sql`json_build_object('all', ARRAY(
    SELECT json_build_object('session', session, 'names', array_agg(name))
    FROM populator_names WHERE cluster = ${cluster} GROUP BY session))`;
  if (since === undefined) return all;
  const log = sql`populator_changes WHERE cluster = ${cluster} AND revision > ${since} AND revision <= ${revision}`;
  return sql`CASE WHEN (SELECT count(*) FROM ${log}) <> ${revision} - ${since} THEN ${all} ELSE
    json_build_object('changed', ARRAY(
      SELECT coalesce((SELECT json_build_array(name, session) FROM populator_names AS held
        WHERE cluster = ${cluster} AND held.name = given.name), json_build_array(given.name))
      FROM (SELECT DISTINCT json_array_elements_text(names) COLLATE "C" AS name FROM ${log}) AS given)) END`;
}

export class NameRows {
  /** The session of each row. One that is not a member's leaves the name vacant. */
  sessions = new Map<string, string | null>();
  #hasRead = false;
  /** What the other hosts' lists were seen to have and to lack, since `agreesWith` was last asked. */
  #listedElsewhere: Map<string, boolean> | undefined = new Map();

  *take(answer: NamesAnswer): Pausable<void> {
    let steps = 0;
    if ('all' in answer) {
      const sessions = new Map<string, string | null>();
      for (const { session, names } of answer.all)
        for (const name of names) if (sessions.set(name, session).size % STRIDE === 0) yield;
      // A host that has only just joined has missed nothing.
      if (this.#hasRead) this.#listedElsewhere = undefined;
      [this.sessions, this.#hasRead] = [sessions, true];
      return;
    }
    for (const [name, session] of answer.changed) {
      // A name that has no row, and had none, was announced as new.
      const isListed = session !== undefined || !this.sessions.delete(name);
      if (session !== undefined) this.sessions.set(name, session);
      this.#listedElsewhere?.set(name, isListed);
      if (++steps % STRIDE === 0) yield;
    }
  }

  /** Whether nothing that has changed since the last call shows the list to be out of date. */
  agreesWith(list: { has(name: string): boolean }): boolean {
    const seen = this.#listedElsewhere;
    this.#listedElsewhere = new Map();
    for (const [name, isListed] of seen ?? []) if (list.has(name) !== isListed) return false;
    return seen !== undefined;
  }
}

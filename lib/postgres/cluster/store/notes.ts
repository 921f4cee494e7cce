// How hosts tell each other what they do not list; see ../survey.ts for when. A note is stored as clusters that no
// host joins, named for the session that wrote it. So it needs no new table, and release 0.1 passes it by.
import { sql, type Sql, tableOf } from '../../connection/sql.js';

export interface Note {
  /** The revision at which the host asked the others what they list. */
  readonly asked: number | null;
  /** The revision up to which `unlisted` is complete, while some host is asking. */
  readonly answered: number | null;
  /** Names that have rows, and are not on the host's list. */
  readonly unlisted: readonly string[];
}

type Part = keyof Note;

const keyOf = (part: Part, session: Sql | string): Sql => sql`(${`populator:${part}:`} || ${session}::text)`;

/** As a range of constants it also makes the planner use the index, where one cluster has nearly all the rows. */
const IS_NOTE = sql`cluster > 'populator:' AND cluster < 'populator;'`;

/** An array with the note and the `session` of each host that meets `condition`. */
export function readNotes(condition: Sql): Sql {
  const rowsOf = (part: Part): Sql => sql`${IS_NOTE} AND cluster = ${keyOf(part, sql`author.session`)}`;
  return sql`ARRAY(SELECT json_build_object('session', session,
      'asked', (SELECT revision FROM populator_clusters WHERE ${rowsOf('asked')}),
      'answered', (SELECT revision FROM populator_clusters WHERE ${rowsOf('answered')}),
      'unlisted', ARRAY(SELECT name FROM populator_names WHERE ${rowsOf('unlisted')}))
    FROM populator_hosts AS author WHERE ${condition})`;
}

export function addUnlisted(session: string, names: string[]): Sql {
  return sql`INSERT INTO populator_names (cluster, name, token)
    SELECT ${keyOf('unlisted', session)}, name, 0 FROM ${tableOf(names)} ON CONFLICT DO NOTHING`;
}

export function removeUnlisted(session: string, names: string[]): Sql {
  return sql`DELETE FROM populator_names WHERE ${IS_NOTE} AND cluster = ${keyOf('unlisted', session)}
    AND name = ANY (ARRAY(SELECT name FROM ${tableOf(names)}))`;
}

export function setRevision(part: 'asked' | 'answered', session: string, revision: number | null): Sql {
  if (revision === null) return sql`DELETE FROM populator_clusters WHERE cluster = ${keyOf(part, session)}`;
  return sql`INSERT INTO populator_clusters (cluster, revision) VALUES (${keyOf(part, session)}, ${revision})
    ON CONFLICT (cluster) DO UPDATE SET revision = excluded.revision`;
}

/** Deletes the notes of sessions that are gone. */
export const SWEEP_NOTES = [sql`populator_clusters`, sql`populator_names`].map(
  (table) => sql`DELETE FROM ${table} WHERE ctid = ANY (ARRAY(
    SELECT ctid FROM ${table} AS note
    WHERE ${IS_NOTE} AND cluster ~ '^populator:(asked|answered|unlisted):[-0-9a-f]{36}$'
      AND NOT EXISTS (SELECT FROM populator_hosts WHERE session::text = right(note.cluster, 36))
    FOR UPDATE SKIP LOCKED))`,
);

// All of `--cluster` that needs `pg`, which is loaded only then.
import { unescape } from 'node:querystring';
import type { Database } from '../../postgres/index.js';
import { misuse } from '../arguments.js';
import { codeOf, Failure } from '../failure.js';
import type { Secrets } from './secrets.js';

const EXAMPLE = 'postgres://user:password@host:5432/database';

/** The pool for DATABASE_URL. No message shows the URL, and its password is added to `passwords`. */
export async function openDatabase(passwords: Secrets): Promise<Database> {
  const url = process.env.DATABASE_URL?.trim();
  if (!url) throw misuse(`--cluster needs DATABASE_URL in the environment, as ${EXAMPLE}.`);
  const [, authority, rest] = /^postgres(?:ql)?:\/\/([^/?#]*)(.*)$/is.exec(url) ?? [];
  // With a bare / ? or # in it, a password would be taken for a host or a database, which errors do name.
  if (authority === undefined || rest!.replace(/=[^&#]*/g, '').includes('@')) {
    throw misuse(`DATABASE_URL must be as ${EXAMPLE}, with any / ? # or @ in the password percent-encoded.`);
  }
  const written = [/:(.*)@/s.exec(authority)?.[1], /[?&]password=([^&]*)/.exec(rest!)?.[1]];
  for (const password of [...written, process.env.PGPASSWORD]) {
    if (password !== undefined) passwords.add([password, unescape(password)]);
  }

  const { default: pg } = await import('pg').catch((error) => {
    if (codeOf(error) !== 'ERR_MODULE_NOT_FOUND') throw error;
    throw new Failure(
      '--cluster needs the package pg, which is not installed. Add it with `npm install pg`.',
    );
  });
  return new pg.Pool({ connectionString: url, max: 4, fallback_application_name: 'populator' });
}

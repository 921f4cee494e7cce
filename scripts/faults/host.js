// One host of the fault run, with an app that shares its pool. Its workers append their records to one shared file.
import { appendFileSync } from 'node:fs';
import pg from 'pg';
import { DynamicSupervisor, main, worker } from 'populator';
import { Cluster, fromQuery } from 'populator/postgres';

const settings = JSON.parse(process.argv[2]);
const { url, file, label, host, lease, max, channel, isBroken, hasGroups, options } = settings;
// A release has no calls, and runs a copy of this file alone.
const calls = settings.calls && (await import('./calling.js')).calling(settings, settings.calls);
const db = new pg.Pool({ connectionString: url, max }).on('error', () => {});
const note = (record) => appendFileSync(file, `${JSON.stringify({ host, ...record })}\n`);

async function start(self, { name, team, version, flaw, secret }, token) {
  note({ event: 'start', name, token, group: team });
  self.defer(() => note({ event: 'stop', name, token }));
  // Slow enough for the replacements of two hosts to meet.
  if (team !== null) await self.sleep(200);
  if (!isBroken && flaw === null) return note({ event: 'up', name, token, version });

  note({ event: 'failed', name, token });
  const error = new Error(`${secret} was refused`);
  if (isBroken || flaw === 'throws') throw error;
  const timer = setTimeout(() => self.crash(error), 5);
  self.defer(() => clearTimeout(timer));
}

process.on('disconnect', () => process.exit(1));
// Without a timeout, a query on a dead socket would keep its place in the pool for ever, and the list could not be read.
process.on('message', (queries) => {
  for (const text of queries) db.query({ text, query_timeout: 2 * lease }).catch(() => {});
});
// A frozen host stops its workers at its first timer, so it is live again once its overdue timers have run.
process.on('SIGCONT', () => setTimeout(() => setImmediate(() => note({ event: 'awake' })), 10));

const list = 'SELECT name, team, version, flaw, secret FROM entries WHERE only_on IS NULL OR only_on = $1';
await main(
  [
    DynamicSupervisor.spec({ name: 'pool' }),
    Cluster.spec({
      db,
      cluster: 'faults',
      host,
      lease,
      step: lease / 2,
      timeout: lease,
      supervisor: 'pool',
      desiredChildren: fromQuery(db, list, { values: [label], channel }),
      childSpec: (entry, opts, { token }) =>
        worker({ start, ...(calls && { handle: calls.handlerOf(entry.name, token) }) }, [entry, token], {
          backoff: { max: lease },
        }),
      // Longer than the stalls of a busy machine, over which a version that crashes would pass its trial.
      minUptime: 150,
      ...(hasGroups && { group: ({ team }) => team ?? undefined }),
      ...options,
      ...calls?.clusterOptions,
    }),
    ...(calls?.children ?? []),
  ],
  { logger: false },
);
process.send('ready');

// One host of the fault run, with an app that shares its pool. Its workers append their records to one shared file.
import { appendFileSync } from 'node:fs';
import pg from 'pg';
import { DynamicSupervisor, main, worker } from 'populator';
import { Cluster, fromQuery } from 'populator/postgres';

const { url, file, label, host, lease, max, channel } = JSON.parse(process.argv[2]);
const db = new pg.Pool({ connectionString: url, max }).on('error', () => {});
const note = (record) => appendFileSync(file, `${JSON.stringify({ host, ...record })}\n`);

function start(self, name, token) {
  note({ event: 'start', name, token });
  self.defer(() => note({ event: 'stop', name, token }));
}

process.on('disconnect', () => process.exit(1));
// Without a timeout, a query on a dead socket would keep its place in the pool for ever, and the list could not be read.
process.on('message', (queries) => {
  for (const text of queries) db.query({ text, query_timeout: 2 * lease }).catch(() => {});
});
// A frozen host stops its workers at its first timer, so it is live again once its overdue timers have run.
process.on('SIGCONT', () => setTimeout(() => setImmediate(() => note({ event: 'awake' })), 10));

const list = 'SELECT name FROM entries WHERE only_on IS NULL OR only_on = $1';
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
      childSpec: ({ name }, opts, { token }) => worker({ start }, [name, token]),
    }),
  ],
  { logger: false },
);
process.send('ready');

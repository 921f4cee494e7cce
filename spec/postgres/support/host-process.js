// One host of a cluster. Its children append their starts and stops to a file that all hosts share.
import { appendFileSync } from 'node:fs';
import pg from 'pg';
import { DynamicSupervisor, main, worker } from 'populator';
import { Cluster, fromQuery } from 'populator/postgres';

const {
  url,
  file,
  label,
  host = label,
  lease,
  clockJumps = 0,
  writes,
  query = 'SELECT name FROM entries',
} = JSON.parse(process.argv[2]);
const db = new pg.Pool({ connectionString: url });
const note = (record) => appendFileSync(file, `${JSON.stringify({ host: label, ...record })}\n`);

if (clockJumps !== 0) {
  const realNow = Date.now;
  let offset = 0;
  Date.now = () => realNow() + (offset += clockJumps);
  globalThis.Date = new Proxy(Date, {
    construct: (Real, args) => (args.length === 0 ? new Real(Date.now()) : new Real(...args)),
  });
}

async function write(name, token) {
  const { rowCount } = await db.query('UPDATE entries SET token = $2 WHERE name = $1 AND token <= $2', [
    name,
    token,
  ]);
  note({ event: rowCount === 1 ? 'wrote' : 'refused', name, token });
}

async function start(self, name, token) {
  note({ event: 'start', name, token });
  self.defer(() => {
    note({ event: 'stop', name, token });
    // A last write, as a worker that flushes its state would make.
    if (writes) return write(name, token);
  });
  if (writes) await write(name, token);
}

process.on('disconnect', () => process.exit(1));
await main(
  [
    DynamicSupervisor.spec({ name: 'pool' }),
    Cluster.spec({
      db,
      cluster: 'test',
      host,
      lease,
      backoff: { max: 200 },
      supervisor: 'pool',
      desiredChildren: fromQuery(db, query),
      childSpec: ({ name }, opts, { token }) => worker({ start }, [name, token]),
    }),
  ],
  { logger: false },
);
process.send('ready');

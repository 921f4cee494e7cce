// One host of the benchmark. Its children are idle functions, and it tells its parent how many there are.
import pg from 'pg';

// A copy of this script lies beside the dist/ of a release, and is told so.
const [dist = '../../dist'] = process.argv.slice(2);
const { DynamicSupervisor, main, whereis, worker } = await import(`${dist}/index.js`);
const { Cluster, fromQuery } = await import(`${dist}/postgres/index.js`);

const db = new pg.Pool({ connectionString: process.env.DATABASE_URL });
const running = new Set();
let starts = 0;
let lostLeases = 0;

const idle = {
  start(self) {
    starts++;
    running.add(self.name);
    self.defer(() => running.delete(self.name));
  },
};

const commands = {
  async join(lease) {
    const app = await main([
      DynamicSupervisor.spec({ name: 'pool' }),
      Cluster.spec({
        name: 'cluster',
        db,
        cluster: 'bench',
        lease,
        // Passes by the clock are measured by themselves.
        step: Infinity,
        supervisor: 'pool',
        desiredChildren: fromQuery(db, 'SELECT name FROM entries', { channel: 'entries' }),
        childSpec: () => worker(idle),
      }),
    ]);
    app.on('populateError', ({ code }) => (lostLeases += code === 'LEASE_LOST'));
  },
  count: () => ({ running: running.size, starts, lostLeases }),
  names: () => [...running],
  pass: () =>
    whereis('cluster')
      .populate()
      .then(() => {}),
};

process.on('disconnect', () => process.exit(1));
process.on('message', async ([command, argument]) => process.send([await commands[command](argument)]));
process.send([]);

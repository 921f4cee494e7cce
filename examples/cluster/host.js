// One host of a service that runs a worker for each row of a table. Start as many as you like:
//   DATABASE_URL=postgres://... node examples/cluster/host.js [HOST]
import pg from 'pg';
import { DynamicSupervisor, main, worker } from 'populator';
import { Cluster, fromQuery } from 'populator/postgres';

const host = process.argv[2] ?? `host-${process.pid}`;
const db = new pg.Pool({ connectionString: process.env.DATABASE_URL });

async function sync(self, { name }, token) {
  console.log(`${host}: starts ${name}, with token ${token}`);
  self.defer(() => console.log(`${host}: has stopped ${name}`));
  while (true) {
    // A fenced write: once a later holder has written to the row, this one no longer can.
    const { rowCount } = await db.query(
      'UPDATE example_tenants SET syncs = syncs + 1, token = $2 WHERE name = $1 AND token <= $2',
      [name, token],
    );
    if (rowCount === 0) console.log(`${host}: the write for ${name} was refused`);
    await self.sleep(1000);
  }
}

await main([
  DynamicSupervisor.spec({ name: 'tenants' }),
  Cluster.spec({
    db,
    cluster: 'example',
    host,
    lease: 3000,
    supervisor: 'tenants',
    // Not `syncs` or `token`: a row that changes has its worker replaced.
    desiredChildren: fromQuery(db, 'SELECT name FROM example_tenants', { channel: 'example_tenants' }),
    childSpec: (tenant, _opts, { token }) => worker(sync, [tenant, token], { backoff: true }),
  }),
]);

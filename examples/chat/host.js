// One process of a chat. A client connects to any of them, as ws://127.0.0.1:PORT/ROOM. Start as many as you like:
//   DATABASE_URL=postgres://... PORT=8001 node examples/chat/host.js [HOST]
import { once } from 'node:events';
import pg from 'pg';
import { call, DynamicSupervisor, main, whereis, worker } from 'populator';
import { KeyedCluster } from 'populator/postgres';
import { WebSocketServer } from 'ws';

const host = process.argv[2] ?? `host-${process.pid}`;
const db = new pg.Pool({ connectionString: process.env.DATABASE_URL });
// Without a listener, an idle connection that the database closes would end the process.
db.on('error', (error) => console.error(error.message));
// The lock is for hosts that start at once.
await db.query(`SELECT pg_advisory_xact_lock(hashtext('chat_rooms'));
  CREATE TABLE IF NOT EXISTS chat_rooms (name text PRIMARY KEY, token bigint, lines jsonb)`);

/** One for each room in the whole cluster. It gives the lines their order. */
const room = {
  async start(self, name, token) {
    // From here on, a write by an earlier holder is refused.
    const { rows } = await db.query(
      `INSERT INTO chat_rooms AS stored VALUES ($1, $2, '[]')
        ON CONFLICT (name) DO UPDATE SET token = $2 WHERE stored.token <= $2 RETURNING lines`,
      [name, token],
    );
    console.log(`${host} has the room ${name}`);
    return { name, token, lines: rows[0].lines };
  },

  async handle({ state: { name, token, lines } }, { line }) {
    // A client says a line again if it cannot know whether the first try arrived.
    if (line !== undefined && !lines.includes(line)) {
      lines.push(line);
      const save = 'UPDATE chat_rooms SET lines = $3 WHERE name = $1 AND token = $2';
      const { rowCount } = await db.query(save, [name, token, JSON.stringify(lines)]);
      if (rowCount === 0) throw new Error(`Another host has taken ${name} over.`);
    }
    await whereis(rooms).broadcast(name, lines.slice(-100));
  },
};

const rooms = KeyedCluster.spec({
  name: 'rooms',
  childSpec: (name, { token }) => worker(room, [name, token]),
  db,
  cluster: 'chat',
  host,
  lease: 3000,
  listen: '127.0.0.1:0',
});

/** One for each socket, on the host that the client chose. It passes on the latest lines of its room. */
const connection = {
  start(self, socket, name) {
    // Longer than the lease, so that a call waits for the next holder if this one has died.
    const tell = (message) =>
      call([rooms, name], message, { timeout: 10_000 }).catch(() => socket.close(1011));
    self.join(name);
    self.defer(() => socket.close(1001));
    self.link(socket).on('close', () => self.exit());
    socket.on('message', (data) => tell({ line: String(data) }));
    void tell({});
    return socket;
  },
  handle: (self, lines) => self.state.send(JSON.stringify(lines)),
};

async function start(self) {
  const server = self.link(new WebSocketServer({ host: '127.0.0.1', port: Number(process.env.PORT ?? 0) }));
  self.defer(() => server.close());
  server.on('connection', (socket, { url }) => {
    const spec = worker(connection, [socket, url], { restart: 'temporary' });
    whereis('connections')
      .startChild(spec)
      .catch(() => socket.terminate());
  });
  await once(server, 'listening');
  console.log(`${host} listens on ws://127.0.0.1:${server.address().port}`);
}

await main([rooms, DynamicSupervisor.spec({ name: 'connections' }), worker({ start }, { name: 'server' })]);

// Keeps one TCP listener running for each entry of a YAML file: npm start [-- FILE]
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { createServer } from 'node:net';
import { relative, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { DynamicSupervisor, formatTree, fromFile, Looper, main, worker } from 'populator';
import { dashboardHandler } from 'populator/dashboard';

// npm runs a script in the package's folder, and says in INIT_CWD where it was called.
process.chdir(process.env.INIT_CWD ?? '.');
const file = process.argv[2] ?? relative('.', resolve(import.meta.dirname, 'listeners.yaml'));
const ports = new Map();

const listener = {
  async start(self, { name, port, greeting = `This is ${name}.` }) {
    if (!/^\d+$/.test(port)) throw new Error(`it needs a port number in ${file}`);
    const sockets = new Set();
    const server = createServer((socket) => {
      sockets.add(socket);
      socket.on('close', () => sockets.delete(socket));
      converse(self, socket, greeting);
    });

    await once(server.listen(Number(port), '127.0.0.1'), 'listening').catch((error) => {
      throw error.code === 'EADDRINUSE'
        ? new Error(`port ${port} is busy. Free it, or pick another in ${file}`)
        : error;
    });
    self.link(server);
    self.defer(async () => {
      for (const socket of sockets) socket.destroy();
      await once(server.close(), 'close');
      ports.delete(name);
      console.log(`${name} has stopped`);
    });
    ports.set(name, server.address().port);
    console.log(`${name} listens on 127.0.0.1:${ports.get(name)}`);
  },
};

function converse(self, socket, greeting) {
  const answer = (line) => {
    if (line.trim() === 'crash') throw new Error('a client asked for it');
    socket.write(`${self.name}: ${line}\n`);
  };
  socket.write(`${greeting}\n`);
  createInterface({ input: socket })
    .on('line', self.guard(answer))
    // A client that hangs up rudely is no fault of the listener's.
    .on('error', () => socket.destroy());
}

const app = await main(
  [
    DynamicSupervisor.spec({ name: 'listeners' }),
    Looper.spec({
      name: 'looper',
      supervisor: 'listeners',
      desiredChildren: fromFile(file),
      childSpec: (entry) => worker(listener, [entry], { backoff: true }),
      // All at once, so that two listeners can swap ports.
      maxUnavailable: Infinity,
    }),
  ],
  { logger: { error: (fields, message) => console.error(`! ${message}`) } },
);

const draw = () => console.log(`\n${formatTree(app.tree())}\n`);

app.once('populate', () => {
  const [port = 'PORT'] = ports.values();
  draw();
  console.log(`Things to try:
  Watch the tree live: open the dashboard, at the address above
  Talk to a listener:  nc 127.0.0.1 ${port}   (or: curl telnet://127.0.0.1:${port})
  Make it crash:       type "crash" there, and it comes back
  Edit ${file}: add a listener, remove one, change a port, make a typo
  Press Ctrl-C to stop all in order
`);
  app.on('populate', ({ started, stopped, replaced }) => {
    if (started.length + stopped.length + replaced.length > 0) draw();
  });
  app.on('restart', () => app.once('start', draw));
});

const dashboard = createHttpServer(dashboardHandler(app)).unref();
const serveOn = (port) => once(dashboard.listen(port, '127.0.0.1'), 'listening');
// Any free port, if the usual one is busy.
await serveOn(4100).catch(() => serveOn(0));
console.log(`The dashboard is at http://127.0.0.1:${dashboard.address().port}/`);

// `populator run`: a supervisor for the workers, a looper or Cluster that fills it, and the ways to reach them.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { dirname, resolve } from 'node:path';
import { DynamicSupervisor, Looper, main, metricsHandler, type Self, whereis, worker } from '../index.js';
import { Cluster } from '../postgres/index.js';
import { messageOf } from '../text/describe.js';
import type { Options } from './arguments.js';
import { claimFile } from './control/instances.js';
import { controlServer, type Handlers } from './control/server.js';
import { Failure } from './failure.js';
import { readCopies } from './file/worker-file.js';
import { specOf } from './instance/child-spec.js';
import { openDatabase } from './instance/database.js';
import { Fleet } from './instance/fleet.js';
import { handlersFor, type Instance } from './instance/handlers.js';
import { type Entry, leaveToPass, Listing } from './instance/listing.js';
import { Narrator } from './instance/narrator.js';
import { isUnfinished } from './instance/postponed.js';
import { Secrets } from './instance/secrets.js';
import { leaseFor, runSettings, type RunSettings } from './instance/settings.js';
import { LogWriter } from './output/log-writer.js';

/** How long a first start may keep edits and restarts of other workers waiting. */
const MAX_START_WAIT = 1000;

export async function run(file: string, options: Options): Promise<void> {
  const settings = runSettings(options);
  let reload = (): void => {};
  const leave = (): never => process.exit(0);
  process
    .on('SIGHUP', () => reload())
    .on('SIGINT', leave)
    .on('SIGTERM', leave);

  const lease = settings.cluster ? (settings.lease ?? leaseFor(await readCopies(file))) : undefined;
  const copies = await readCopies(file, { lease });
  const listing = new Listing(file, copies, lease);
  const passwords = new Secrets();
  const sharing = settings.cluster && {
    cluster: settings.cluster,
    lease,
    db: await openDatabase(passwords),
  };
  let serve!: (handlers: Handlers) => void;
  await claimFile(file, controlServer(new Promise((resolve) => (serve = resolve))));

  const path = resolve(file);
  const folder = dirname(path);
  // A thread has no working directory of its own.
  process.chdir(folder);

  const output = new LogWriter(settings.isJson);
  for (const { name } of copies) output.makeRoomFor(name);
  const narrator = new Narrator(output, passwords);
  // No number of restarts may end the supervisor, as that would take the healthy workers down too.
  const pool = DynamicSupervisor.spec({ name: 'workers', maxRestarts: Infinity });
  const root = await main([pool], { logger: narrator, maxRestarts: 0 });
  process.off('SIGINT', leave).off('SIGTERM', leave);
  void output.closed.then(() => root.stop());
  const supervisor = whereis('workers', DynamicSupervisor)!;

  const values = new Secrets();
  const fleet = new Fleet(supervisor, listing, narrator, (entry, token) => {
    output.makeRoomFor(entry.name);
    values.add(Object.values(entry.definition.env ?? {}));
    return specOf(entry, { folder, token, stdio: (line, stream) => output.line(entry.name, stream, line) });
  });
  const loop = {
    id: 'populator',
    supervisor,
    desiredChildren: listing.source(
      () => fleet.makeWay(),
      () => fleet.dropFalseStarts(),
    ),
    childSpec: (entry: Entry, _opts: undefined, held?: { token: number }) =>
      fleet.childSpec(entry, held?.token),
    minUptime: settings.minUptime,
    maxStartWait: MAX_START_WAIT,
  };

  try {
    if (settings.metrics) narrator.info('metrics', await serveMetrics(supervisor, settings.metrics));
    let cluster: Instance['cluster'];
    let populator: Pick<Looper, 'populate' | 'send'>;
    if (sharing) {
      const member = (await root.startChild(Cluster.spec({ ...loop, ...sharing })).catch(cannotJoin))!;
      cluster = { name: sharing.cluster, host: member.host, holders: () => member.holders() };
      populator = member;
    } else {
      populator = (await root.startChild(Looper.spec(loop)))!;
    }
    // It is the last child, and so the first to stop.
    const start = (self: Self): void => self.defer(() => fleet.stop());
    await root.startChild(worker({ start }, { id: 'stop-order', shutdown: Infinity }));

    const pass = (): void => void (fleet.isClosing || populator.send('populate'));
    supervisor.on('populate', (report) => isUnfinished(report) && pass());
    reload = () => {
      narrator.info('reload', `Reading ${file} again`);
      narrator.forgetFaults();
      void listing
        .read()
        .then(() => fleet.makeWay(), leaveToPass)
        .finally(pass);
    };
    const hide = (message: string): string => values.hideIn(passwords.hideIn(message));
    const populate = (): ReturnType<Instance['populate']> => populator.populate();
    const { minUptime } = settings;
    serve(
      handlersFor({ file: path, root, listing, fleet, narrator, cluster, lease, minUptime, populate, hide }),
    );
    const where = cluster ? `, in the cluster ${cluster.name} as ${cluster.host}` : '';
    narrator.info('run', `Running ${file} (pid ${process.pid})${where}`);
  } catch (error) {
    // After a signal, `main` is already ending the process.
    if (root.tree().status === 'running') throw new Failure(passwords.hideIn(messageOf(error)));
  }
}

async function serveMetrics(
  supervisor: DynamicSupervisor,
  { host, port }: NonNullable<RunSettings['metrics']>,
): Promise<string> {
  const server = createServer(metricsHandler(supervisor));
  await once(server.listen(port, host), 'listening').catch((error) => {
    throw new Failure(`--metrics cannot be served: ${messageOf(error)}`);
  });
  const { address, family, port: bound } = server.address() as AddressInfo;
  return `Metrics are at http://${family === 'IPv6' ? `[${address}]` : address}:${bound}/metrics`;
}

function cannotJoin(error: Error): never {
  throw new Failure(`The cluster cannot be joined through DATABASE_URL: ${messageOf(error.cause ?? error)}`);
}

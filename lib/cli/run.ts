// `populator run`: a supervisor for the workers, a looper or Cluster that fills it, and the ways to reach them.
import {
  type Agent,
  DynamicSupervisor,
  keepBootFiles,
  Looper,
  main,
  type Self,
  whereis,
  worker,
} from '../index.js';
import { Cluster } from '../postgres/index.js';
import { messageOf } from '../text/describe.js';
import type { Options } from './arguments.js';
import { claimFile } from './control/claim.js';
import { controlServer, type Handlers } from './control/server.js';
import { EXIT, Failure } from './failure.js';
import { locate } from './file/place.js';
import { type Copy, readCopies } from './file/worker-file.js';
import { resourcesOf, specOf } from './instance/child-spec.js';
import { openDatabase } from './instance/database.js';
import { DesiredWorkers } from './instance/desired-workers.js';
import { handlersFor } from './instance/handlers.js';
import { Reporter, type WorkerPopulator } from './instance/reporter.js';
import { leaseFor, runSettings } from './instance/run-settings.js';
import { serveDashboard, serveMetrics } from './instance/servers.js';
import { significantEnd } from './instance/significant.js';
import { LogWriter } from './output/log-writer.js';

/** How long a first start or a stop may keep edits and restarts of other workers waiting. */
const MAX_WAIT = 1000;

export async function run(file: string, options: Options): Promise<void> {
  const settings = runSettings(options);
  let reload = (): void => {};
  const leave = (): never => process.exit(0);
  process
    .on('SIGHUP', () => reload())
    .on('SIGINT', leave)
    .on('SIGTERM', leave);

  const place = locate(file);
  const lease = settings.cluster ? (settings.lease ?? leaseFor(await readCopies(file))) : undefined;
  const copies = await readCopies(file, { lease });
  const desired = new DesiredWorkers(file, place, copies, lease);
  const log = new LogWriter(options);
  const reporter = new Reporter(log, desired);
  const { passwords } = reporter;
  const sharing = settings.cluster && {
    cluster: settings.cluster,
    lease,
    schema: settings.schema,
    storeEntries: settings.storeEntries,
    joinDelay: settings.joinDelay,
    db: await openDatabase(passwords),
  };
  let serve!: (handlers: Handlers) => void;
  await claimFile(file, place.path, controlServer(new Promise((resolve) => (serve = resolve))));

  // This package may be part of a release that a later deploy deletes.
  keepBootFiles();
  desired.enterFolder();

  for (const { name } of copies) log.format.makeRoomFor(name);
  // No number of restarts may end the supervisor, as that would take the healthy workers down too.
  const pool = DynamicSupervisor.spec({ name: 'workers', maxRestarts: Infinity });
  const root = await main([pool], { logger: reporter, maxRestarts: 0 });
  process.off('SIGINT', leave).off('SIGTERM', leave);
  void log.closed.then(() => root.stop());
  const supervisor = whereis('workers', DynamicSupervisor)!;

  // A cluster may start children before its own start has returned.
  let started: WorkerPopulator | undefined;
  const loop = {
    supervisor,
    desiredChildren: desired.read,
    childSpec(copy: Copy, _opts: undefined, held?: { token: number }) {
      log.format.makeRoomFor(copy.name);
      reporter.envValues.add(copy.name, copy.definition.env ?? {});
      return specOf(copy, {
        place,
        token: held?.token,
        stdio: (line, stream) => log.line(copy.name, stream, line),
      });
    },
    version: ({ definition }: Copy) => definition,
    group: ({ worker }: Copy) => worker,
    resources: resourcesOf,
    blockedBy: (copy: Copy) => started && desired.dependencies.blockerOf(copy, started, supervisor)?.name,
    stopOrder: (copy: Copy) => desired.dependencies.stopOrderOf(copy),
    rerun: false,
    minUptime: settings.minUptime,
    maxStartWait: MAX_WAIT,
    maxStopWait: MAX_WAIT,
  };

  try {
    if (settings.metrics) reporter.info('metrics', await serveMetrics(supervisor, settings.metrics));
    if (settings.dashboard)
      reporter.info('dashboard', await serveDashboard(supervisor, settings.dashboard, reporter));
    const member = sharing
      ? await root.startChild(Cluster.spec({ id: 'populator', ...loop, ...sharing })).catch(cannotJoin)
      : undefined;
    const populator = (member ?? (await root.startChild(Looper.spec({ id: 'populator', ...loop }))))!;
    const cluster = member && { name: settings.cluster!, host: member.host, holders: () => member.holders() };
    reporter.follow(supervisor, populator);
    started = populator;
    void significantEnd(supervisor, populator, desired).then(({ worker, isWell }) => {
      // A stop that was asked for may cut a start short.
      if (root.tree().status !== 'running') return undefined;
      reporter.info('significant', `${worker} is significant, and has ${isWell ? 'finished' : 'failed'}`);
      if (!isWell) process.exitCode = EXIT.failed;
      return root.stop();
    });

    const stopInOrder = async (): Promise<void> => {
      reporter.onStop();
      await (populator.agent as Agent<object>)
        .update((old) => ({ ...old, stationary: true }))
        .catch(() => {});
      // A cluster stops its own workers, so that it can hand each over without waiting for the slowest.
      if (member === undefined) await desired.dependencies.stopAll(supervisor);
    };
    // It is the last child, and so the first to stop.
    const start = (self: Self): void => void self.defer(stopInOrder);
    await root.startChild(worker({ start }, { id: 'stop-order', shutdown: Infinity }));

    reload = () => {
      reporter.info('reload', `Reading ${file} again`);
      reporter.forgetFaults();
      populator.send('populate');
    };
    serve(
      handlersFor({
        file: place.path,
        root,
        supervisor,
        populator,
        settings: loop,
        desired,
        log,
        reporter,
        cluster,
        lease,
      }),
    );
    const where = cluster ? `, in the cluster ${cluster.name} as ${cluster.host}` : '';
    reporter.info('run', `Running ${file} (pid ${process.pid})${where}`);
  } catch (error) {
    // After a signal, `main` is already ending the process.
    if (root.tree().status === 'running') throw new Failure(passwords.hideIn(messageOf(error)));
  }
}

function cannotJoin(error: Error): never {
  throw new Failure(`The cluster cannot be joined through DATABASE_URL: ${messageOf(error.cause ?? error)}`);
}

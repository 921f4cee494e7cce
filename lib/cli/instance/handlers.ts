// What the running instance answers on its control socket.
import { setTimeout as sleep } from 'node:timers/promises';
import type { DynamicSupervisor, PopulatorSettings, Supervisor } from '../../index.js';
import type { Holder } from '../../postgres/index.js';
import { messageOf } from '../../text/describe.js';
import type { CopyStatus, Operations, Status } from '../control/protocol.js';
import type { Handlers, Progress } from '../control/server.js';
import { Failure } from '../failure.js';
import { type Copy, faultsIn } from '../file/worker-file.js';
import { counted, suggest } from '../output/words.js';
import { waitOf } from '../dependencies.js';
import type { DesiredWorkers } from './desired-workers.js';
import { measure } from './measure.js';
import { plan } from './plan.js';
import type { Reporter, WorkerPopulator } from './reporter.js';
import { causeOf, failureOf } from './sentences.js';

const HOLDERS_MS = 3000;

export interface Instance {
  readonly file: string;
  readonly root: Supervisor;
  readonly supervisor: DynamicSupervisor;
  readonly populator: WorkerPopulator;
  readonly settings: PopulatorSettings<Copy>;
  readonly desired: DesiredWorkers;
  readonly reporter: Reporter;
  readonly cluster: { name: string; host: string; holders(): Promise<Holder[]> } | undefined;
  readonly lease: number | undefined;
}

export function handlersFor(instance: Instance): Handlers {
  let isRestarting = false;
  return {
    status: () => status(instance),
    limits: () => ({ lease: instance.lease, file: instance.file }),
    plan: ({ copies }) => plan(instance, copies),
    async restart({ name }, progress) {
      if (isRestarting) throw new Failure('Another restart is under way.');
      isRestarting = true;
      try {
        return await restart(instance, name, progress);
      } finally {
        isRestarting = false;
        instance.reporter.followers.delete(progress);
      }
    },
    stop() {
      void instance.root.stop();
      return null;
    },
  };
}

async function status({ file, root, supervisor, populator, reporter, cluster }: Instance): Promise<Status> {
  const usages = await measure(supervisor);
  const { problems, passwords, mask, lostLines } = reporter;
  const holders = await holdersIn(cluster).catch((error) => {
    problems.push(passwords.hideIn(`The database did not say who holds what: ${messageOf(error)}`));
    return [];
  });

  const { status } = root.tree();
  const { children = [], uptime } = supervisor.tree();
  const nodes = new Map(children.map((node) => [node.id, node]));
  const nodeOf = (name: string): CopyStatus => {
    const details = populator.describe(name);
    const { hasEnded, state, retryIn, restarts = 0, lastExit, listed, current = listed } = details ?? {};
    const node = nodes.get(name);
    // The supervisor forgets a child that has ended for good, or whose first start has failed.
    const absence =
      hasEnded || status !== 'running' ? 'stopped' : state === 'failed' ? 'restarting' : 'starting';
    const error =
      lastExit && 'error' in lastExit ? passwords.hideIn(causeOf(lastExit.error, details, mask)) : undefined;
    return {
      ...(node ?? { id: name, name, type: 'worker', status: absence, restartIn: retryIn }),
      restarts,
      lastExit: lastExit && { reason: lastExit.reason, error },
      port: current?.definition.port ?? current?.definition.listen?.port,
      ...(node?.osPid !== undefined && usages.get(node.osPid)),
    };
  };
  const names = new Set([...populator.status().map(({ name }) => name), ...nodes.keys()]);

  return {
    id: file,
    type: 'supervisor',
    status,
    restarts: 0,
    osPid: process.pid,
    uptime,
    children: [...names].map(nodeOf),
    problems,
    lostLines: lostLines || undefined,
    cluster: cluster && { name: cluster.name, host: cluster.host, holders },
  };
}

/** `status` is wanted most when the database is away, so it does not wait long for it. */
async function holdersIn(cluster: Instance['cluster']): Promise<Holder[]> {
  if (cluster === undefined) return [];
  const late = sleep(HOLDERS_MS).then(() => Promise.reject(new Error('it took too long.')));
  return Promise.race([cluster.holders(), late]);
}

async function restart(
  instance: Instance,
  name: string | undefined,
  progress: Progress,
): Promise<Operations['restart']['result']> {
  const { root, desired, populator, reporter } = instance;
  const copies = await desired.read().catch((error) => {
    throw new Failure(`${faultsIn(error)}\nNothing was restarted.`);
  });
  const targets = await targetsOf(copies, instance.cluster, name);
  reporter.followers.add(progress);
  const report = await populator.restart(targets, { latest: true, concurrency: 1 }).catch((error) => {
    const isStopping = root.tree().status !== 'running';
    throw new Failure(isStopping ? 'The instance is stopping.' : reporter.passwords.hideIn(messageOf(error)));
  });

  const done = new Set([...report.replaced, ...report.started]);
  const errors = new Map(report.failed.map(({ name, error }) => [name, error]));
  const causes = [...targets].flatMap((target) => {
    const [details, error] = [populator.describe(target), errors.get(target)];
    if (details === undefined) return `${target} was not started here.`;
    if (error !== undefined) return failureOf(error, details, reporter.mask);
    if (done.has(target)) return [];
    return (
      waitOf(details, populator) ?? `The other copies of ${details.listed?.worker} are left as they are.`
    );
  });
  if (causes.length === 0) return { restarted: targets.size };
  const summary = `${causes.length} of ${counted(targets.size, 'worker')} did not restart.`;
  throw new Failure(reporter.passwords.hideIn([summary, ...new Set(causes)].join('\n')));
}

async function targetsOf(
  all: Copy[],
  cluster: Instance['cluster'],
  name: string | undefined,
): Promise<Set<string>> {
  const named = all.filter((copy) => name === undefined || copy.worker === name || copy.name === name);
  if (name !== undefined && named.length === 0) {
    const workers = [...new Set(all.map(({ worker }) => worker))];
    const hint = workers.length === 0 ? '' : ` ${suggest(name, workers)}`;
    throw new Failure(`There is no worker ${JSON.stringify(name)} to restart.${hint}`);
  }
  const targets = new Set(named.map((copy) => copy.name));
  const holders = await holdersIn(cluster);
  const elsewhere = holders.filter((holder) => holder.host !== cluster?.host && targets.has(holder.name));
  for (const holder of elsewhere) targets.delete(holder.name);
  if (name === undefined || targets.size > 0) return targets;
  const lines = elsewhere.map(
    (holder) => `${holder.name} is held by the host ${holder.host}. Restart it there.`,
  );
  throw new Failure([...lines, 'Nothing was restarted.'].join('\n'));
}

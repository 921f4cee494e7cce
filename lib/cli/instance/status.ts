// What the instance answers to `populator status`.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Holder } from '../../postgres/index.js';
import { messageOf } from '../../text/describe.js';
import type { CopyStatus, Status } from '../control/protocol.js';
import type { Instance } from './handlers.js';
import { measure } from './measure.js';
import { causeOf } from './sentences.js';

const HOLDERS_MS = 3000;

export async function status({
  file,
  root,
  supervisor,
  populator,
  reporter,
  cluster,
}: Instance): Promise<Status> {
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
export async function holdersIn(cluster: Instance['cluster']): Promise<Holder[]> {
  if (cluster === undefined) return [];
  const late = sleep(HOLDERS_MS).then(() => Promise.reject(new Error('it took too long.')));
  return Promise.race([cluster.holders(), late]);
}

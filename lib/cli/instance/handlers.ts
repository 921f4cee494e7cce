// What the running instance answers on its control socket.
import { setTimeout as sleep } from 'node:timers/promises';
import type { PopulateReport, Supervisor, TreeNode } from '../../index.js';
import type { Holder } from '../../postgres/index.js';
import { messageOf } from '../../text/describe.js';
import type { Operations, PlanStep, Status } from '../control/protocol.js';
import type { Handlers } from '../control/server.js';
import { Failure } from '../failure.js';
import { changedSettings } from '../file/changes.js';
import { type Copy, faultsIn } from '../file/worker-file.js';
import type { Notice } from '../output/log-writer.js';
import { counted, suggest } from '../output/words.js';
import type { Fleet } from './fleet.js';
import type { Listing } from './listing.js';
import type { Narrator } from './narrator.js';
import { isUnfinished, postponementOf } from './postponed.js';

const HOLDERS_MS = 3000;

export interface Instance {
  readonly file: string;
  readonly root: Supervisor;
  readonly listing: Listing;
  readonly fleet: Fleet;
  readonly narrator: Narrator;
  readonly cluster: { name: string; host: string; holders(): Promise<Holder[]> } | undefined;
  readonly lease: number | undefined;
  readonly minUptime: number;
  populate(): Promise<PopulateReport>;
  /** Takes passwords and `env` values out of a message. A worker's error may well quote them. */
  hide(this: void, message: string): string;
}

export function handlersFor(instance: Instance): Handlers {
  let isRestarting = false;
  return {
    status: () => status(instance),
    limits: () => ({ lease: instance.lease }),
    plan: ({ copies }) => plan(instance, copies),
    async restart({ name }, progress) {
      if (isRestarting) throw new Failure('Another restart is under way.');
      const follow = ({ message }: Notice): void => progress(instance.hide(message.split('\n', 1)[0]!));
      isRestarting = true;
      try {
        return await restart(instance, name, () => instance.narrator.followers.add(follow));
      } finally {
        isRestarting = false;
        instance.narrator.followers.delete(follow);
      }
    },
    stop() {
      void instance.root.stop();
      return null;
    },
  };
}

async function status(instance: Instance): Promise<Status> {
  const { file, root, listing, fleet, narrator, cluster, hide } = instance;
  const problems = narrator.problems;
  const holders = await holdersIn(cluster).catch((error) => {
    problems.push(`The database did not say who holds what: ${messageOf(error)}`);
    return [];
  });
  const held = new Set(holders.filter(({ host }) => host === cluster?.host).map(({ name }) => name));

  const { children = [], uptime } = fleet.supervisor.tree();
  const nodes = new Map(children.map((node) => [node.id, node]));
  const names = [...new Set([...listing.copies.keys(), ...nodes.keys()])];
  const describe = (name: string): TreeNode => {
    const { end, exits = 0, failedStarts = 0, lastExit } = fleet.careerOf(name) ?? {};
    // The supervisor forgets a child that has ended for good or whose first start fails, and its count with it.
    const node = nodes.get(name);
    const absence = end || fleet.isClosing ? 'stopped' : failedStarts > 0 ? 'restarting' : 'starting';
    return {
      ...(node ?? { id: name, name, type: 'worker', status: absence }),
      restarts: node ? node.restarts + failedStarts : Math.max(0, exits - 1),
      lastExit: lastExit?.error === undefined ? lastExit : { ...lastExit, error: hide(lastExit.error) },
    };
  };

  return {
    id: file,
    type: 'supervisor',
    status: root.tree().status,
    restarts: 0,
    osPid: process.pid,
    uptime,
    children: names.filter((name) => !cluster || nodes.has(name) || held.has(name)).map(describe),
    problems: problems.map(hide),
    cluster: cluster && { name: cluster.name, host: cluster.host, holders },
  };
}

/** `status` is wanted most when the database is away, so it does not wait long for it. */
async function holdersIn(cluster: Instance['cluster']): Promise<Holder[]> {
  if (cluster === undefined) return [];
  const late = sleep(HOLDERS_MS).then(() => Promise.reject(new Error('it took too long.')));
  return Promise.race([cluster.holders(), late]);
}

function plan({ listing, fleet }: Instance, copies: Copy[]): Operations['plan']['result'] {
  // What is listed but does not run here is done, is being retried, or is on another host.
  const now = new Map<string, Copy>(listing.copies);
  for (const { entry } of fleet.serving) now.set(entry.name, entry);

  const steps = copies.flatMap(({ name, definition }): PlanStep | [] => {
    const present = now.get(name);
    now.delete(name);
    if (present === undefined) return { sign: '+', name };
    const settings = changedSettings(present.definition, definition);
    return settings.length === 0 ? [] : { sign: '~', name, settings };
  });
  const stops = [...now.keys()].map((name): PlanStep => ({ sign: '-', name }));
  return { steps: [...steps, ...stops], unchanged: copies.length - steps.length };
}

async function restart(
  instance: Instance,
  name: string | undefined,
  onBegin: () => void,
): Promise<Operations['restart']['result']> {
  const { listing, fleet, hide } = instance;
  await listing.read().catch((error) => {
    throw new Failure(`${faultsIn(error)}\nNothing was restarted.`);
  });
  const targets = await targetsOf(instance, name);
  onBegin();
  const before = new Set([...targets].map((target) => fleet.careerOf(target)));
  for (const target of targets) listing.renew(target);
  fleet.makeWay();

  let report: PopulateReport;
  try {
    do report = await instance.populate();
    while (isUnfinished(report) && !fleet.isClosing);
  } catch (error) {
    throw new Failure(fleet.isClosing ? 'The instance is stopping.' : hide(messageOf(error)));
  } finally {
    // What was not restarted now must not be restarted by a later pass, when nobody expects it.
    for (const { entry } of fleet.serving) if (targets.has(entry.name)) listing.settleFor(entry);
  }

  const failures = new Map(report.failed.map((failure) => [failure.name, failure]));
  const causes: string[] = [];
  for (const target of targets) {
    const failure = failures.get(target);
    const career = fleet.careerOf(target);
    if (failure) causes.push((postponementOf(failure) ?? failure.error).message);
    else if (career === undefined || before.has(career)) causes.push(`${target} was not started here.`);
    // A pass does not watch a copy that was stopped, or was in a crash loop.
    else if (!(await fleet.lasts(career, instance.minUptime))) {
      causes.push(`${target} did not last: ${career.lastExit?.error ?? 'it ended at once.'}`);
    }
  }
  if (causes.length === 0) return { restarted: targets.size };
  const summary = `${causes.length} of ${counted(targets.size, 'worker')} did not restart.`;
  throw new Failure([summary, ...new Set(causes.map(hide))].join('\n').trim());
}

async function targetsOf({ listing, cluster }: Instance, name: string | undefined): Promise<Set<string>> {
  const all = [...listing.copies.values()];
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

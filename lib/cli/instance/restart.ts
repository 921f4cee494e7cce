// What the instance does for `populator restart`.
import { messageOf } from '../../text/describe.js';
import type { Operations } from '../control/protocol.js';
import type { Client } from '../control/server.js';
import { waitOf } from '../dependencies.js';
import { Failure } from '../failure.js';
import { faultsIn } from '../file/worker-file.js';
import { counted } from '../output/words.js';
import type { Instance } from './handlers.js';
import { holdersIn } from './status.js';
import { failureOf } from './sentences.js';

type Result = Operations['restart']['result'];

export class Restarts {
  readonly #instance: Instance;
  #isUnderWay = false;

  constructor(instance: Instance) {
    this.#instance = instance;
  }

  /** With no names, it is for all workers. */
  async run(names: string[], { progress }: Client<string>): Promise<Result> {
    const { reporter, supervisor } = this.#instance;
    if (this.#isUnderWay) throw new Failure('Another restart is under way.');
    this.#isUnderWay = true;
    let targets: Set<string>;
    try {
      targets = await this.#targetsOf(names);
      reporter.followers.add(progress);
      await this.#replace(targets);
    } finally {
      this.#isUnderWay = false;
      reporter.followers.delete(progress);
    }

    // A rollout goes on without a copy that is slow to stop, but the caller may be about to delete its code.
    const old = supervisor
      .whichChildren()
      .filter(({ id, status }) => status === 'stopping' && (names.length === 0 || targets.has(id)));
    for (const { id } of old) progress(`Waiting for the old ${id} to end`);
    await Promise.all(old.flatMap(({ pid }) => pid?.exited ?? []));
    return { restarted: targets.size };
  }

  async #replace(targets: Set<string>): Promise<void> {
    const { root, populator, reporter } = this.#instance;
    const report = await populator.restart(targets, { latest: true, concurrency: 1 }).catch((error) => {
      const isStopping = root.tree().status !== 'running';
      throw new Failure(
        isStopping ? 'The instance is stopping.' : reporter.passwords.hideIn(messageOf(error)),
      );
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
    if (causes.length === 0) return;
    const summary = `${causes.length} of ${counted(targets.size, 'worker')} did not restart.`;
    throw new Failure(reporter.passwords.hideIn([summary, ...new Set(causes)].join('\n')));
  }

  async #targetsOf(names: string[]): Promise<Set<string>> {
    const { desired, cluster } = this.#instance;
    const all = await desired.read().catch((error) => {
      throw refusal([faultsIn(error)]);
    });
    const unknown = names.filter((name) => desired.copiesNamed(name).length === 0);
    if (unknown.length > 0) throw refusal(unknown.map((name) => desired.whyNoCopies(name, 'restart')));

    const elsewhere = new Map(
      (await holdersIn(cluster)).flatMap(({ name, host }) =>
        host === cluster?.host ? [] : [[name, host] as const],
      ),
    );
    const named = names.map((name) => desired.copiesNamed(name));
    const absent = named.filter((copies) => copies.every(({ name }) => elsewhere.has(name))).flat();
    if (absent.length > 0)
      throw refusal(
        absent.map(({ name }) => `${name} is held by the host ${elsewhere.get(name)}. Restart it there.`),
      );
    return new Set(
      (names.length === 0 ? all : named.flat()).flatMap(({ name }) => (elsewhere.has(name) ? [] : name)),
    );
  }
}

function refusal(lines: string[]): Failure {
  return new Failure([...lines, 'Nothing was restarted.'].join('\n'));
}

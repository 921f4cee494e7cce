// The four places where a behaviour can run, behind one way to start it.
import { fork, PartitionSupervisor, thread, worker } from 'populator';
import { dynamic } from '../support/children.js';
import { kept } from '../support/cleanup.js';

/** Each takes a supervisor's options, and resolves to a function that starts a temporary child of `url` under it. */
export function placesFor(url) {
  const temporary = (options) => ({ restart: 'temporary', ...options });
  const under = (kind) => async (settings) => {
    const supervisor = await dynamic(settings);
    return async (options) => supervisor.startChild(await kind(url, temporary(options)));
  };
  return Object.entries({
    worker: under(async (_, options) => worker(await import(url), options)),
    thread: under(thread),
    fork: under(fork),
    async 'a partition with a thread'(settings) {
      const supervisor = await kept(
        PartitionSupervisor.start({ partitions: 1, threads: true, logger: false, ...settings }),
      );
      return (options) => supervisor.startChild(0, thread(url, temporary(options)));
    },
  });
}

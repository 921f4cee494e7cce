// What the running instance answers on its control socket.
import type { DynamicSupervisor, PopulatorSettings, Supervisor } from '../../index.js';
import type { Holder } from '../../postgres/index.js';
import type { Handlers } from '../control/server.js';
import type { Copy } from '../file/worker-file.js';
import type { LogWriter } from '../output/log-writer.js';
import type { DesiredWorkers } from './desired-workers.js';
import { logs } from './logs.js';
import { plan } from './plan.js';
import type { Reporter, WorkerPopulator } from './reporter.js';
import { Restarts } from './restart.js';
import { status } from './status.js';

export interface Instance {
  readonly file: string;
  readonly root: Supervisor;
  readonly supervisor: DynamicSupervisor;
  readonly populator: WorkerPopulator;
  readonly settings: PopulatorSettings<Copy>;
  readonly desired: DesiredWorkers;
  readonly log: LogWriter;
  readonly reporter: Reporter;
  readonly cluster: { name: string; host: string; holders(): Promise<Holder[]> } | undefined;
  readonly lease: number | undefined;
}

export function handlersFor(instance: Instance): Handlers {
  const restarts = new Restarts(instance);
  return {
    status: () => status(instance),
    limits: () => ({ lease: instance.lease, file: instance.file, port: process.env.PORT ?? '' }),
    plan: ({ copies }) => plan(instance, copies),
    logs: (request, client) => logs(instance, request, client),
    restart: ({ name = [] }, client) => restarts.run([name].flat(), client),
    stop() {
      void instance.root.stop();
      return null;
    },
  };
}

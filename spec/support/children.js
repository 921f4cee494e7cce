import { DynamicSupervisor, Supervisor, worker } from 'populator';
import { kept } from './cleanup.js';

/** A behaviour that does nothing but answer each message with itself. */
export const echo = { handle: (self, message) => message };

/** A silent supervisor that is killed after the test. */
export const supervise = (children = [], options) =>
  kept(Supervisor.start(children, { logger: false, ...options }));
export const dynamic = (options) => kept(DynamicSupervisor.start({ logger: false, ...options }));

/** Starts one child that is never restarted, and resolves to its Pid. */
export async function spawn(behaviour, options, supervisorOptions) {
  const supervisor = await dynamic(supervisorOptions);
  return supervisor.startChild(worker(behaviour, { restart: 'temporary', ...options }));
}

/** Makes named children that note their starts and stops, and can be made to end. */
export class Journal {
  lines = [];
  selves = new Map();

  /** `onStart` and `onStop` may be slow or throw; the other options are the child's. */
  child(name, { onStart, onStop, ...options } = {}) {
    const start = (self) => {
      this.lines.push(`start ${name}`);
      this.selves.set(name, self);
      self.defer(() => {
        this.lines.push(`stop ${name}`);
        return onStop?.(self);
      });
      return onStart?.(self);
    };
    return worker({ start, ...echo }, { name, ...options });
  }

  crash(name, error = new Error(`${name} broke`)) {
    this.selves.get(name).crash(error);
    return error;
  }

  exit(name, reason) {
    this.selves.get(name).exit(reason);
  }

  /** The lines since the last `take`. */
  take() {
    return this.lines.splice(0);
  }
}

/** A logger that keeps its reports. */
export function recordingLogger() {
  const reports = [];
  return {
    reports,
    error: (fields, message) => reports.push({ ...fields, message }),
    get text() {
      return reports.map(({ message }) => message).join('\n');
    },
  };
}

/** As `['a running', 'b stopped']`. */
export const statuses = (supervisor) => supervisor.whichChildren().map(({ id, status }) => `${id} ${status}`);

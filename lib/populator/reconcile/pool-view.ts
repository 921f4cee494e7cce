import { lifeOf, type Pid } from '../../core/child/pid.js';
import { PopulatorError } from '../../core/errors.js';
import type { NameTable } from '../../core/registry/name-table.js';
import { invalid } from '../../core/validation/rules.js';
import { PartitionEngine } from '../../dynamic/partition-engine.js';
import type { Child, Controller } from '../../supervisor/engine/child.js';
import { Engine } from '../../supervisor/engine/engine.js';
import { show } from '../../text/describe.js';

/** What a populator keeps with a child, so that any other populator can take over from it. */
export interface Origin extends Controller {
  /** A snapshot of the version that the child runs. */
  readonly version: unknown;
  /** False for a child that was adopted, and so stays in the partition where it was found. */
  readonly isRouted: boolean;
  /** The latest version that would not start in its place. */
  refused?: { version: unknown; error: PopulatorError; attempts: number; retryAt: number };
}

export const originOf = (child: Child): Origin | undefined => child.controller as Origin | undefined;
export const nameOf = (child: Child): string => child.name ?? child.id;

/** The supervisor that a setting means now. A Pid that has exited stands for its name. */
export function findSupervisor(supervisor: Pid | string, names: NameTable): Engine {
  const pid = typeof supervisor === 'string' ? names.holders.get(supervisor) : successorOf(supervisor);
  if (pid === undefined) {
    throw new PopulatorError('NOT_FOUND', `No supervisor is registered as ${show(supervisor)}.`);
  }
  const life = lifeOf(pid);
  if (life instanceof Engine) return life;
  throw invalid(
    'supervisor',
    `${show(supervisor)} is of the kind ${pid.constructor.name}, not a supervisor.`,
  );
}

function successorOf(pid: Pid): Pid {
  return (!pid.alive && pid.name !== undefined && lifeOf(pid).scope.names.holders.get(pid.name)) || pid;
}

/** The children of any kind of supervisor, by name. Under a PartitionSupervisor the name is also the key. */
export class PoolView {
  readonly supervisor: Engine;
  readonly #router: PartitionEngine | undefined;
  /** The supervisors that hold the children: the partitions, or the one itself. */
  readonly #holders: Engine[];

  constructor(supervisor: Engine) {
    this.supervisor = supervisor;
    this.#router = supervisor instanceof PartitionEngine ? supervisor : undefined;
    this.#holders = this.#router?.partitions ?? [supervisor];
  }

  get size(): number {
    return this.#holders.reduce((sum, { table }) => sum + table.children.size, 0);
  }

  children(): Child[] {
    return ([] as Child[]).concat(...this.#holders.map(({ table }) => table.children.toArray()));
  }

  find(name: string): Child | undefined {
    if (this.#router === undefined) return this.supervisor.table.knownAs(name);
    let child = this.#homeOf(name)?.table.knownAs(name);
    for (let i = 0; child === undefined && i < this.#holders.length; i++) {
      child = this.#holders[i]!.table.knownAs(name);
    }
    return child;
  }

  /** Whether a resize has left the child in another partition than its name now leads to. */
  isMisplaced(child: Child): boolean {
    return (
      this.#router !== undefined &&
      !!originOf(child)?.isRouted &&
      this.#homeOf(nameOf(child)) !== child.parent
    );
  }

  /** Runs an operation, in its turn, on the supervisor where a child of this name belongs. */
  at<T>(name: string, operation: (holder: Engine) => T | Promise<T>): Promise<T> {
    const router = this.#router;
    return this.supervisor.inTurn(() =>
      router ? router.withPartition(name, operation) : operation(this.supervisor),
    );
  }

  #homeOf(name: string): Engine | undefined {
    return this.#router?.partitionAt(this.#router.indexFor(name));
  }
}

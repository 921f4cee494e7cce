import { lifeOf, type Pid } from '../../core/child/pid.js';
import { PopulatorError } from '../../core/errors.js';
import { nameOrPidOf, type NamedSpec } from '../../core/registry/address.js';
import type { NameTable } from '../../core/registry/name-table.js';
import { invalid } from '../../core/validation/rules.js';
import { PartitionEngine } from '../../dynamic/partition-engine.js';
import type { PartitionKey } from '../../dynamic/partition-supervisor.js';
import type { Child } from '../../supervisor/engine/child.js';
import { Engine } from '../../supervisor/engine/engine.js';
import { show } from '../../text/describe.js';

/** The supervisor that a setting means now. If the supervisor has restarted, the new one is found by its name. */
export function findSupervisor(setting: Pid | string | NamedSpec, names: NameTable): Engine {
  const supervisor = nameOrPidOf('supervisor', setting);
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

/** The children of any kind of supervisor, by name. Under a PartitionSupervisor an entry's key says where. */
export class PoolView {
  readonly supervisor: Engine;
  /** The supervisor itself, if it holds the children and its operations need not take turns. */
  readonly directParent: Engine | undefined;
  readonly #router: PartitionEngine | undefined;
  /** The supervisors that hold the children: the partitions, or else `supervisor` itself. */
  readonly #parents: Engine[];

  constructor(supervisor: Engine) {
    this.supervisor = supervisor;
    this.#router = supervisor instanceof PartitionEngine ? supervisor : undefined;
    this.directParent =
      !this.#router && supervisor.settings.strategy === 'one_for_one' ? supervisor : undefined;
    this.#parents = this.#router?.partitions ?? [supervisor];
  }

  get size(): number {
    return this.#parents.reduce((sum, { table }) => sum + table.children.size, 0);
  }

  children(): Child[] {
    return ([] as Child[]).concat(...this.#parents.map(({ table }) => table.children.toArray()));
  }

  find(name: string, key: PartitionKey = name): Child | undefined {
    if (this.#router === undefined) return this.supervisor.table.knownAs(name);
    let child = this.homeOf(key)?.table.knownAs(name);
    for (let i = 0; child === undefined && i < this.#parents.length; i++) {
      child = this.#parents[i]!.table.knownAs(name);
    }
    return child;
  }

  holds(parent: Engine): boolean {
    return this.#parents.includes(parent);
  }

  /** The partition that a key leads to. */
  homeOf(key: PartitionKey): Engine | undefined {
    return this.#router?.partitionAt(this.#router.indexFor(key));
  }

  /** Runs an operation, in its turn, on the supervisor where a child with this key belongs. */
  at<T>(key: PartitionKey, operation: (parent: Engine) => T | Promise<T>): Promise<T> {
    const router = this.#router;
    return this.supervisor.inTurn(() =>
      router ? router.withPartition(key, operation) : operation(this.supervisor),
    );
  }
}

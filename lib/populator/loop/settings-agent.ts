import { AgentLife } from '../../core/agent/agent-life.js';
import { Agent } from '../../core/agent/agent.js';
import type { Owner } from '../../core/child/life.js';
import { type Kind, makeSpec, NO_ARGS, type Spec } from '../../core/child/spec.js';
import { doNothing } from '../../core/promises.js';

/** Where the settings are kept. `write` may refuse new ones by throwing. */
interface SettingsStore {
  read(): object;
  write(settings: unknown): void;
}

/** Describes the agent through which users read and change the settings of a looper or receiver. */
export function settingsAgentSpec(name: string | undefined, store: SettingsStore): Spec {
  return makeSpec('agent', kind, store, NO_ARGS, { name });
}

const kind: Kind<SettingsStore> = {
  type: 'worker',
  create: (owner, store) => new SettingsAgentLife(owner, store),
};

class SettingsAgentLife extends AgentLife {
  readonly #store: SettingsStore;

  constructor(owner: Owner, store: SettingsStore) {
    super(owner, { initial: doNothing }, Agent);
    this.#store = store;
  }

  /** A copy, so that an update that edits it and is then refused has changed nothing. */
  protected override readState(): object {
    return { ...this.#store.read() };
  }

  protected override writeState(settings: unknown): void {
    this.#store.write(settings);
  }
}

import { SharedContext } from '../context/async-context.js';
import { trackStrayErrors } from '../context/stray-errors.js';
import { aLogger, Log, type Logger } from '../log.js';
import type { NameTable } from '../registry/name-table.js';
import { aRegistry, namesOf, registry, type Registry } from '../registry/registry.js';
import { aName, type Rules } from '../validation/rules.js';
import { childRules } from './child-options.js';

/** The options that descendants inherit. */
export interface ScopeOptions {
  /** Where names are registered. By default the parent's, or else the default registry. */
  registry?: Registry;
  /** Where crashes are reported; `false` is silent. By default the parent's, or else `console`. */
  logger?: Logger | false;
}

/** The options of anything that is started on its own. */
export interface StartOptions extends ScopeOptions {
  /** Registered from before the start until the exit. */
  name?: string;
}

/** @internal What a life takes from its surroundings. It is handed down the tree. */
export interface Scope {
  readonly names: NameTable;
  readonly log: Log;
  /** Where the root was started. What the tree does by itself runs there, whoever set it off. */
  readonly context: SharedContext;
  readonly catchesStrayErrors: boolean;
}

/** @internal */
export const startRules: Rules = { name: aName, registry: aRegistry, logger: aLogger };
/** @internal What `X.spec` takes beside the options of its own kind. */
export const specRules: Rules = { ...startRules, ...childRules };

/** @internal */
export function scopeFrom(options: ScopeOptions & { catchStrayErrors?: boolean }, parent?: Scope): Scope {
  const context = parent?.context ?? new SharedContext();
  if (options.catchStrayErrors) trackStrayErrors();
  return {
    names: parent && !options.registry ? parent.names : namesOf(options.registry ?? registry),
    log: parent && options.logger === undefined ? parent.log : new Log(options.logger ?? console, context),
    context,
    catchesStrayErrors: options.catchStrayErrors ?? parent?.catchesStrayErrors ?? false,
  };
}

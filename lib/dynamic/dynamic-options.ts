import type { ChildOptions } from '../core/child/child-options.js';
import type { Pid } from '../core/child/pid.js';
import {
  aSpec,
  type ChildSpec,
  NO_ARGS,
  type Spec,
  toSpec,
  withArgs,
  withOptions,
} from '../core/child/spec.js';
import { anArray, countFrom, invalid, oneOf, type Rules } from '../core/validation/rules.js';
import {
  checkFit,
  type Settings,
  settingsFrom,
  type SupervisorOptions,
  supervisorRules,
} from '../supervisor/supervisor-options.js';

export interface DynamicSupervisorOptions<
  P extends Pid = Pid,
  Args extends readonly unknown[] = readonly unknown[],
  Extra extends readonly unknown[] = [],
> extends SupervisorOptions {
  strategy?: 'one_for_one';
  /** Past it, `startChild` rejects with `MAX_CHILDREN`; `Infinity` by default. */
  maxChildren?: number;
  /** Put before each child's `args`. */
  extraArguments?: readonly [...Extra] & NoInfer<Leading<Args>>;
  /** The spec of every child, so that `startChild` needs only the rest of the arguments. */
  template?: ChildSpec<P, Args>;
}

/** Any number of the first of `Args`. */
type Leading<Args extends readonly unknown[]> = [Args] extends [never] ? unknown : Readonly<Partial<Args>>;

/** @internal */
export type AnyDynamicOptions = DynamicSupervisorOptions<Pid, never, readonly unknown[]>;

/** @internal */
export interface DynamicSettings extends Settings {
  readonly template: Spec | undefined;
}

/** @internal */
export const dynamicRules: Rules = {
  ...supervisorRules,
  strategy: oneOf('one_for_one'),
  maxChildren: countFrom(0),
  extraArguments: anArray,
  template: aSpec,
};

/** @internal */
export function dynamicSettingsFrom(where: string, options: AnyDynamicOptions): DynamicSettings {
  const settings = {
    ...settingsFrom(options),
    isDynamic: true,
    maxChildren: options.maxChildren ?? Infinity,
    extraArguments: options.extraArguments?.slice() ?? NO_ARGS,
    template: options.template && toSpec(`${where}, template`, options.template),
  };
  const { template } = settings;
  if (template === undefined) return settings;
  if ((template.id ?? template.name) !== undefined) {
    throw invalid(
      where,
      'a template is for many children, so it has no id or name. Give those to startChild.',
    );
  }
  checkFit(where, template, settings);
  return settings;
}

/** @internal The spec that the arguments of `startChild` or `ensureChild` stand for. */
export function requestedSpec(
  where: string,
  settings: Settings,
  request: unknown,
  options: ChildOptions<never> | undefined,
): Spec {
  const { template } = settings as DynamicSettings;
  let spec: Spec;
  if (!Array.isArray(request)) spec = toSpec(where, request);
  else if (template !== undefined) spec = withArgs(template, request);
  else
    throw invalid(where, 'only a supervisor with a template takes a list of arguments. Give a child spec.');
  return options === undefined ? spec : withOptions(where, spec, options);
}

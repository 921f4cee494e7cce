import type { Definition } from './worker-file.js';

/** The settings in which two definitions differ, as `command` and `env.LOG`. It never gives a value. */
export function changedSettings(before: Definition, after: Definition): string[] {
  const [was, is] = [flatten(before), flatten(after)];
  return [...new Set([...was.keys(), ...is.keys()])].filter((key) => was.get(key) !== is.get(key));
}

/** As JSON, which is how a definition comes over the control socket. */
function flatten({ env = {}, ...settings }: Definition): Map<string, string> {
  return new Map([
    ...Object.entries(settings).map(([key, value]) => [key, JSON.stringify(value, sortKeys)] as const),
    ...Object.entries(env).map(([name, value]) => [`env.${name}`, value] as const),
  ]);
}

function sortKeys(_key: string, value: unknown): unknown {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}

// A message to a module of plain functions names the function that it is for.
// Most are for the default function, and cross unwrapped.

export function invocation(message: unknown, name?: string): unknown {
  return name === undefined && !Array.isArray(message) ? message : [message, name];
}

export function readInvocation(value: unknown): [message: unknown, name?: string] {
  return Array.isArray(value) ? (value as [unknown, string?]) : [value];
}

// A message to a module of plain functions says which one it is for. Most are for the default one, and cross bare.

export function invocation(message: unknown, name?: string): unknown {
  return name === undefined && !Array.isArray(message) ? message : [message, name];
}

export function readInvocation(value: unknown): [message: unknown, name?: string] {
  return Array.isArray(value) ? (value as [unknown, string?]) : [value];
}

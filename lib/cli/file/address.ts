export const MAX_PORT = 65_535;

export interface Address {
  readonly port: number;
  readonly host?: string;
}

/** Reads `PORT`, `HOST:PORT` or `[IPv6]:PORT`. */
export function splitAddress(text: string): Address | undefined {
  const [, inBrackets, bare, digits] = /^(?:\[(.+)\]:|([^:]*):)?(\d+)$/.exec(text) ?? [];
  const [host, port] = [inBrackets || bare, Number(digits)];
  if (!(port <= MAX_PORT)) return undefined;
  return host ? { host, port } : { port };
}

/** Whether a socket on this host has its port on every address of the machine. */
export function isWildcard(host: string | undefined): boolean {
  return host === undefined || host === '0.0.0.0' || host === '::';
}

// Any web site can point its own name at 127.0.0.1, and then read what a browser gets from there. The Host header
// still has that name, which is how such a request is told apart.
import { rule } from '../../../core/validation/rules.js';

const HOST = /^(\[[\da-f:.]+\]|[\w.-]+)(:\d{1,5})?$/i;
const LOOPBACK = /^(([\w-]+\.)*localhost|127(\.\d{1,3}){3}|\[::1\])$/;

/** As a browser would write it, without the port. There is none if `host` is no host. */
function nameOf(host: string): string | undefined {
  const name = HOST.exec(host)?.[1];
  if (name === undefined || !URL.canParse(`http://${name}`)) return undefined;
  return new URL(`http://${name}`).hostname.replace(/\.$/, '');
}

/** A bare IPv6 address gets its brackets. */
const listedName = (host: string): string | undefined => nameOf(host) ?? nameOf(`[${host}]`);

export const aListOfHosts = rule(
  'a list of host names or IP addresses, such as ["ops.example.com"]',
  (value) =>
    Array.isArray(value) && value.every((host) => typeof host === 'string' && listedName(host) !== undefined),
);

/** Makes the test of a `Host` header. Ports are not compared. */
export function hostCheck(allowedHosts: readonly string[]): (header: unknown) => boolean {
  const allowed = new Set(allowedHosts.map(listedName));
  return (header) => {
    const name = typeof header === 'string' ? nameOf(header) : undefined;
    return name !== undefined && (LOOPBACK.test(name) || allowed.has(name));
  };
}

import { aBoolean, aName, anything, invalid, rule, type Rules } from '../../core/validation/rules.js';
import { show } from '../../text/describe.js';

/** How the hosts of a cluster call each other. */
export interface ClusterCallOptions {
  /** `'HOST:PORT'`, where this host takes the calls of the others. Port 0 takes a free one. */
  listen?: string;
  /** `'HOST:PORT'` or `'HOST'`, as the others should reach this host, where that differs from `listen`. */
  advertise?: string;
  /** The hosts authenticate and encrypt with it. By default the first host stores a random secret in the database. */
  secret?: string;
  /** This host holds nothing, and only calls. */
  clientOnly?: boolean;
}

/** Who holds a name or a key. */
export interface KeyLocation {
  readonly host: string;
  readonly isLocal: boolean;
  readonly token: number;
}

/** @internal */
export interface HostAndPort {
  readonly host: string;
  readonly port: number;
}

/** @internal */
export interface CallSettings {
  readonly listen: HostAndPort | undefined;
  /** A port of 0 stands for the port of `listen`. */
  readonly advertise: HostAndPort | undefined;
  readonly secret: string | undefined;
  readonly clientOnly: boolean;
  /** Set for a KeyedCluster, where each name is a shard of keys. */
  readonly shards: number | undefined;
}

/** @internal */
export function parseAddress(text: string): HostAndPort | undefined {
  const [, ipv6, host = ipv6, port] = /^(?:\[([\da-f:.]+(?:%\w+)?)\]|([\w.-]*)):(\d{1,5})$/i.exec(text) ?? [];
  return host === undefined || Number(port) > 65_535 ? undefined : { host, port: Number(port) };
}

/** @internal */
export const formatAddress = ({ host, port }: HostAndPort): string =>
  host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;

const parseAdvertised = (text: string): HostAndPort | undefined =>
  parseAddress(text) ?? parseAddress(`${text}:0`);
const isEveryAddress = ({ host }: HostAndPort): boolean => /^[0.:]*$/.test(host);

/** @internal */
export const callRules: Rules = {
  listen: rule(
    '"HOST:PORT", such as "10.0.0.5:7400"',
    (value) => aName.test(value) && !!parseAddress(value as string),
  ),
  advertise: rule('"HOST:PORT" or "HOST", where HOST is one address or a name', (value) => {
    const address = aName.test(value) ? parseAdvertised(value as string) : undefined;
    // A port by itself would pass for a host, as 7400 is one way to write 0.0.28.232.
    return address !== undefined && !isEveryAddress(address) && !/^\d+$/.test(address.host);
  }),
  // A rule's error would show the value, so `callSettingsFrom` checks the secret.
  secret: anything,
  clientOnly: aBoolean,
};

/** @internal Gives nothing for a host that makes and takes no calls. */
export function callSettingsFrom(
  where: string,
  options: ClusterCallOptions,
  shards?: number,
): CallSettings | undefined {
  const { secret, clientOnly = false } = options;
  const listen = options.listen === undefined ? undefined : parseAddress(options.listen);
  const advertise = options.advertise === undefined ? undefined : parseAdvertised(options.advertise);
  if (secret !== undefined && !aName.test(secret)) throw invalid(where, `secret must be ${aName.allowed}.`);
  if (advertise && !listen) throw invalid(where, 'advertise needs listen.');
  if (listen && !advertise && isEveryAddress(listen)) {
    const problem = `listen is ${show(options.listen)}, which does not tell the other hosts where this one is.`;
    throw invalid(
      where,
      `${problem} Set advertise to the address that they reach it by, or listen on that one.`,
    );
  }
  return listen || clientOnly ? { listen, advertise, secret, clientOnly, shards } : undefined;
}

// The options of `run`, checked.
import { leaseLimits } from '../../postgres/index.js';
import { misuse, type Options } from '../arguments.js';
import { splitAddress } from '../file/address.js';
import { A_TIME, millisecondsOf } from '../file/values.js';
import type { Copy } from '../file/worker-file.js';

export interface RunSettings {
  readonly minUptime: number;
  readonly metrics: { host: string; port: number } | undefined;
  readonly dashboard: { host: string; port: number } | undefined;
  readonly cluster: string | undefined;
  readonly lease: number | undefined;
  readonly schema: string | undefined;
  readonly storeEntries: boolean | undefined;
  readonly joinDelay: number | undefined;
}

export function runSettings(options: Options): RunSettings {
  const {
    metrics,
    dashboard,
    cluster,
    lease,
    schema,
    'store-entries': storeEntries,
    'join-delay': joinDelay,
    'min-uptime': minUptime = '1s',
  } = options;
  for (const option of ['lease', 'schema', 'store-entries', 'join-delay'] as const)
    if (options[option] !== undefined && cluster === undefined) throw misuse(`--${option} needs --cluster.`);
  return {
    minUptime: timeOf('--min-uptime', minUptime),
    metrics: metrics === undefined ? undefined : addressOf('--metrics', metrics),
    dashboard: dashboard === undefined ? undefined : addressOf('--dashboard', dashboard),
    cluster,
    lease: lease === undefined ? undefined : leaseOf(lease),
    schema: schema === undefined ? undefined : schemaOf(schema),
    storeEntries,
    joinDelay: joinDelay === undefined ? undefined : timeOf('--join-delay', joinDelay),
  };
}

/** A cluster needs twice each worker's `shutdown`, so by default the lease is made to fit the file. */
export function leaseFor(copies: Copy[]): number {
  const needs = copies.map(({ definition: { shutdown } }) =>
    typeof shutdown === 'number' ? shutdown * 2 : 0,
  );
  return Math.max(leaseLimits.default, ...needs.filter((need) => need <= leaseLimits.max));
}

function leaseOf(text: string): number {
  const ms = timeOf('--lease', text);
  if (ms >= leaseLimits.min && ms <= leaseLimits.max) return ms;
  throw misuse(`--lease must be from ${leaseLimits.min}ms to 1d, not ${JSON.stringify(text)}.`);
}

function schemaOf(text: string): string {
  if (Buffer.byteLength(text) <= 63 && !/^pg_|^\$user$/.test(text)) return text;
  const allowed = 'the name of a schema: at most 63 bytes, and neither "$user" nor beginning with "pg_"';
  throw misuse(`--schema must be ${allowed}, not ${JSON.stringify(text)}.`);
}

function timeOf(option: string, text: string): number {
  const ms = millisecondsOf(text);
  if (ms !== undefined && ms < Infinity) return ms;
  throw misuse(`${option} must be ${A_TIME}, not ${JSON.stringify(text)}.`);
}

function addressOf(option: string, text: string): { host: string; port: number } {
  const address = splitAddress(text);
  if (address !== undefined) return { host: '127.0.0.1', ...address };
  throw misuse(`${option} must be a PORT or HOST:PORT, such as 9464, not ${JSON.stringify(text)}.`);
}

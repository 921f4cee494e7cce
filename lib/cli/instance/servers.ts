// The HTTP servers of `--metrics` and `--dashboard`. Each resolves to the line that says where it is.
import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { hostname, networkInterfaces } from 'node:os';
import { type DynamicSupervisor, metricsHandler } from '../../index.js';
import { dashboardHandler } from '../../observe/dashboard/index.js';
import { messageOf } from '../../text/describe.js';
import { Failure } from '../failure.js';
import type { Reporter } from './reporter.js';

interface Address {
  readonly host: string;
  readonly port: number;
}

const LOOPBACK_FOR: Partial<Record<string, string>> = { '0.0.0.0': '127.0.0.1', '::': '::1' };

export async function serveMetrics(supervisor: DynamicSupervisor, address: Address): Promise<string> {
  const { address: host, port } = await listen('--metrics', address, metricsHandler(supervisor));
  return `Metrics are at ${urlOf(host, port)}metrics`;
}

export async function serveDashboard(
  supervisor: DynamicSupervisor,
  address: Address,
  { passwords, mask }: Reporter,
): Promise<string> {
  // The names that it answers to depend on the address, which is known only once it listens.
  let handler: RequestListener | undefined = undefined;
  const bound = await listen('--dashboard', address, (request, response) => handler!(request, response));
  const loopback = LOOPBACK_FOR[bound.address];
  const names = loopback === undefined ? [address.host, bound.address] : namesOfThisMachine();
  handler = dashboardHandler(supervisor, {
    // No browser could ask for the others, such as an address with a zone.
    allowedHosts: names.filter((name) => /^[\w.:-]+$/.test(name) && URL.canParse(urlOf(name, bound.port))),
    redact: (text, { id }) => passwords.hideIn(mask(text, id)),
  });
  return `The dashboard is at ${urlOf(loopback ?? bound.address, bound.port)}`;
}

async function listen(
  option: string,
  { host, port }: Address,
  handler: RequestListener,
): Promise<AddressInfo> {
  const server = createServer(handler);
  await once(server.listen(port, host), 'listening').catch((error) => {
    throw new Failure(`${option} cannot be served: ${messageOf(error)}`);
  });
  return server.address() as AddressInfo;
}

function urlOf(host: string, port: number): string {
  return `http://${host.includes(':') ? `[${host}]` : host}:${port}/`;
}

function namesOfThisMachine(): string[] {
  const interfaces = Object.values(networkInterfaces()).flatMap((addresses) => addresses ?? []);
  return [hostname(), ...interfaces.map(({ address }) => address)];
}

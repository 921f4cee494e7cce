import { isWildcard, MAX_PORT } from './address.js';
import type { Worker } from './workers.js';

/** Notes each port that two workers would both take. */
export function checkPorts(workers: Worker[]): void {
  const takers = new Map<number, Worker[]>();
  for (const worker of workers) {
    const { port, listen } = worker.definition;
    const location = worker.location.at(port === undefined ? 'listen' : 'port');
    const ports = portsOf(worker);
    if (ports.some((each) => each > MAX_PORT)) {
      location.fault(
        `${worker.count} copies need the ports up to ${ports.at(-1)}, and the last is ${MAX_PORT}.`,
      );
    }
    const isRival = ({ definition: other }: Worker): boolean =>
      isWildcard(listen?.host) || isWildcard(other.listen?.host) || listen?.host === other.listen?.host;
    const clash = ports.find((each) => takers.get(each)?.some(isRival));
    if (clash !== undefined) location.fault(describeClash(clash, takers.get(clash)!.find(isRival)!, worker));
    for (const each of ports) if (!takers.get(each)?.push(worker)) takers.set(each, [worker]);
  }
}

function portsOf({ count, definition: { port, listen } }: Worker): number[] {
  if (port !== undefined) return Array.from({ length: count }, (_, offset) => port + offset);
  return listen === undefined || count === 0 ? [] : [listen.port];
}

function describeClash(clash: number, taker: Worker, other: Worker): string {
  const { port } = taker.definition;
  const who = port === undefined ? taker.name : `${taker.name}.${clash - port + 1}`;
  const { line } = taker.location.at(port === undefined ? 'listen' : 'port');
  const rule = (port ?? other.definition.port) === undefined ? '' : ' Each copy takes the next port.';
  return `port ${clash} is already used by ${who} (line ${line}).${rule}`;
}

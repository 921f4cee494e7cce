import { isWildcard, MAX_PORT } from './address.js';
import type { Worker } from './workers.js';

/** Notes each port that two workers would both take. */
export function checkPorts(workers: Worker[]): void {
  const holders = new Map<number, Worker[]>();
  for (const worker of workers) {
    const { port, listen } = worker.definition;
    const location = worker.location.at(port === undefined ? 'listen' : 'port');
    const ports = portsOf(worker);
    if (ports.some((each) => each > MAX_PORT)) {
      location.fault(
        `${worker.count} copies need the ports up to ${ports.at(-1)}, and the last is ${MAX_PORT}.`,
      );
    }
    const overlaps = ({ definition: other }: Worker): boolean =>
      isWildcard(listen?.host) || isWildcard(other.listen?.host) || listen?.host === other.listen?.host;
    const clash = ports.find((each) => holders.get(each)?.some(overlaps));
    if (clash !== undefined)
      location.fault(describeClash(clash, holders.get(clash)!.find(overlaps)!, worker));
    for (const each of ports) if (!holders.get(each)?.push(worker)) holders.set(each, [worker]);
  }
}

function portsOf({ count, definition: { port, listen } }: Worker): number[] {
  if (port !== undefined) return Array.from({ length: count }, (_, offset) => port + offset);
  return listen === undefined || count === 0 ? [] : [listen.port];
}

function describeClash(clash: number, holder: Worker, other: Worker): string {
  const { port } = holder.definition;
  const who = port === undefined ? holder.name : `${holder.name}.${clash - port + 1}`;
  const { line } = holder.location.at(port === undefined ? 'listen' : 'port');
  const rule = (port ?? other.definition.port) === undefined ? '' : ' Each copy takes the next port.';
  return `port ${clash} is already used by ${who} (line ${line}).${rule}`;
}

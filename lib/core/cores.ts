import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';

/** The cores that this process may use. Node 20 does not count the CPU quota of a container or a systemd unit. */
export function usableCores(): number {
  const groups = /^0::(.*)$/m.exec(textOf('/proc/self/cgroup'))?.[1]?.split('/') ?? [];
  const quotas = groups.map((_, depth) => {
    const [quota, period] = textOf(join('/sys/fs/cgroup', ...groups.slice(0, depth + 1), 'cpu.max')).split(
      ' ',
    );
    return Math.ceil(Number(quota) / Number(period)) || Infinity;
  });
  return Math.min(availableParallelism(), ...quotas);
}

function textOf(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

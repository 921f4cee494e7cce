import type { IOType } from 'node:child_process';

/** What is about to be spawned. Each option that needs something of the process adds it here. */
export interface Launch {
  file: string;
  args: string[];
  readonly env: Record<string, string>;
  /** From descriptor 3 on. */
  readonly descriptors: (IOType | number)[];
}

export const FIRST_DESCRIPTOR = 3;

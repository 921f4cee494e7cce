// What the commands and the running instance say to each other: one JSON object a line, one request a connection.
import type { TreeNode } from '../../index.js';
import type { Holder } from '../../postgres/index.js';
import type { Copy } from '../file/worker-file.js';
import type { Entry } from '../output/log-format.js';

/** Raised when the messages change, as the command may be upgraded under a running instance. */
export const PROTOCOL = 2;

/** The oldest protocol that has this request. An instance refuses a newer one than its own, and says why. */
export function protocolOf(operation: Operation, request: object): number {
  return operation === 'logs' || ('name' in request && Array.isArray(request.name)) ? 2 : 1;
}

export interface CopyStatus extends TreeNode {
  port?: number;
  /** Bytes. A thread has none of its own, nor a `cpu`. */
  memory?: number;
  /** Percent of one core. */
  cpu?: number;
}

/** The tree of the workers, under the path of the file. */
export interface Status extends TreeNode {
  children?: CopyStatus[];
  /** How many lines the log could not take, if any. */
  lostLines?: number;
  /** What keeps the workers from being as the file says. */
  problems: string[];
  cluster?: { name: string; host: string; holders: Holder[] };
}

export interface PlanStep {
  readonly sign: '+' | '~' | '-';
  readonly name: string;
  readonly settings?: string[];
  /** Why it cannot be taken at once, as a sentence. */
  readonly deferred?: string;
}

export interface Operations {
  status: { request: object; result: Status };
  /** What is needed to check a file as this instance would: its lease, the path of its file, and its PORT. */
  limits: { request: object; result: { lease?: number; file?: string; port?: string } };
  plan: { request: { copies: Copy[] }; result: { steps: PlanStep[]; unchanged: number } };
  logs: { request: { name?: string; follow?: boolean }; progress: Entry; result: null };
  restart: { request: { name?: string | string[] }; progress: string; result: { restarted: number } };
  stop: { request: object; result: null };
}

export type Operation = keyof Operations;
export type ProgressOf<O extends Operation> = Operations[O] extends { progress: infer P } ? P : never;

/** `accepted` comes at once, then any number of `progress`, then one of the others. */
export type Reply =
  { accepted: true } | { progress: unknown } | { result: unknown } | { failure: string; exitCode: number };

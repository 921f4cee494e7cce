// What the parent process and the preload in a Node server tell each other, as one JSON array a line.

/** The variable that holds a `Handover`. */
export const VARIABLE = 'POPULATOR_LISTEN';

/** The system may allow fewer. Node's default of 511 fills up too soon while no child is there to accept. */
export const BACKLOG = 4096;

export interface SocketPart {
  /** The descriptor of the socket. The pipe to the parent has the next. */
  readonly fd: number;
  /** Tells the socket from whatever else may have its descriptor, behind a wrapper that dropped it. */
  readonly inode: number;
  readonly address: { readonly address: string; readonly family: string; readonly port: number };
  /** The other ports of the copy that this one is to replace. */
  readonly awaitedPorts?: readonly number[];
}

/** The package may be upgraded under a running parent, so a new preload must understand an old parent's. */
export interface Handover extends Partial<SocketPart> {
  /** What was added to NODE_OPTIONS. */
  readonly option: string;
  /** The `file` is to be removed once the program sends the `message`. */
  readonly ready?: { readonly message: string; readonly file: string };
}

export function hasSocketPart(handover: Handover): handover is Handover & SocketPart {
  return handover.fd !== undefined;
}

/** A server that handles `signal` is given `timeout` milliseconds, and then the rest is up to it. */
export type Drain = [type: 'drain', signal: string, timeout: number];

export type Order = [type: 'accept'] | Drain;

export type Report =
  | [type: 'loaded']
  // `port` is on 127.0.0.1, and leads to this server alone.
  | [type: 'listening', port: number, pid: number]
  // A port other than the shared one.
  | [type: 'bound', port: number]
  | [type: 'draining']
  | [type: 'drained'];

export function encode(message: Order | Report): string {
  return `${JSON.stringify(message)}\n`;
}

/** Makes a listener for `data`. Any program may write to a descriptor that it inherits, so other text is skipped. */
export function decoder<Message>(receive: (message: Message) => void): (chunk: Buffer) => void {
  let partial = '';
  return (chunk) => {
    const lines = (partial + chunk.toString()).split('\n');
    partial = lines.pop()!.slice(-1000);
    for (const line of lines)
      if (/^\["\w+"(,("\w+"|0|[1-9]\d*))*\]$/.test(line)) receive(JSON.parse(line) as Message);
  };
}

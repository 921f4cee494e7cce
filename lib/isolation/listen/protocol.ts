// What the parent process and the preload in a Node server tell each other, as one JSON array a line.

/** The variable that holds a `Handover`. */
export const VARIABLE = 'POPULATOR_LISTEN';

/** The system may allow fewer. Node's default of 511 fills up too soon while no child is there to accept. */
export const BACKLOG = 4096;

export interface Handover {
  /** The descriptor of the socket. The pipe to the parent has the next. */
  readonly fd: number;
  /** Tells the socket from whatever else may have its descriptor, behind a wrapper that dropped it. */
  readonly inode: number;
  readonly address: { readonly address: string; readonly family: string; readonly port: number };
  /** What was added to NODE_OPTIONS. */
  readonly option: string;
}

export type Order =
  | [type: 'accept']
  // A server that handles `signal` is given `patience` milliseconds, and then the rest is up to it.
  | [type: 'drain', signal: string, patience: number];

export type Report =
  | [type: 'loaded']
  // `port` is on 127.0.0.1, and leads to this server alone.
  | [type: 'listening', port: number, pid: number]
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

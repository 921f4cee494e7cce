// What to tell the user of a program that has not come up under `listen`.
import { hasProcessTable } from '../process/process-table.js';

/** What a program says when it has not found the socket. */
const COMPLAINT = /address (already )?in use|EADDRINUSE|bad file descriptor|EBADF|ENOTSOCK|non-socket/i;
/** Node and Go name the port or the socket file that was in use. */
const NODE_CLASH = /listen EADDRINUSE: address already in use (?:\S*:(\d+)|(\S+))/;
/** For UDP, and in a worker of node:cluster. */
const NODE_BIND_CLASH = /bind EADDRINUSE \S*:(\d+)/;
const GO_CLASH = /:(\d+): bind: address already in use/;

const KEEP_OPTIONS =
  'A script that sets NODE_OPTIONS must keep what is there: NODE_OPTIONS="$NODE_OPTIONS ...".';

export function generalAdvice(port: number): string {
  return (
    `With listen, a Node server must listen on PORT (${port}), and any other program must accept on descriptor 3. ` +
    `If a wrapper closes that descriptor or clears the variables, run the program itself. ${KEEP_OPTIONS} ` +
    'A program that must bind a port itself cannot use listen.' +
    (hasProcessTable() ? '' : ' On this system a program that is not Node needs ready.output.')
  );
}

export function wrongPortAdvice(bound: readonly number[], port: number): string {
  return (
    `It listens on port ${bound.join(' and ')}, but not on ${port}, the port of listen. ` +
    'If it has a fixed port, have it use PORT, or give listen that number.'
  );
}

/** The advice that fits a piece of a program's output, if that holds a complaint. */
export function adviceOn(output: string, port: number): string | undefined {
  const byNode = NODE_CLASH.exec(output);
  const [, number, path] = byNode ?? NODE_BIND_CLASH.exec(output) ?? GO_CLASH.exec(output) ?? [];
  if (path !== undefined || (number !== undefined && Number(number) !== port)) {
    return (
      `It found ${path ? 'a socket file' : `port ${number}`} in use. Another program has it, or another copy, ` +
      `which may be the one that it is to replace. Only port ${port} is shared, so serve on that. ` +
      'For anything else each copy needs its own address, or do without listen.'
    );
  }
  if (byNode !== null) {
    return (
      `It tried to bind port ${port} itself, as it ran without the preload that listen puts in NODE_OPTIONS. ` +
      `${KEEP_OPTIONS} A wrapper that clears the variables, or a runtime other than Node, cannot use listen.`
    );
  }
  return COMPLAINT.test(output) ? generalAdvice(port) : undefined;
}

// What to tell the user of a program that has not come up under `listen`.
import { hasProcessTable } from '../process/process-table.js';

/** What a program says when it has not found the socket. */
const COMPLAINT = /address (already )?in use|EADDRINUSE|bad file descriptor|EBADF|ENOTSOCK|non-socket/i;
/** Node and Go name the address that was in use. */
const NODE_CLASH = /listen EADDRINUSE: address already in use (?:\S*:(\d+)|(\/\S+))/;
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

/** The advice that fits a piece of a program's output, if that holds a complaint. */
export function adviceOn(output: string, port: number): string | undefined {
  const byNode = NODE_CLASH.exec(output);
  const [, number, path] = byNode ?? GO_CLASH.exec(output) ?? [];
  if (path !== undefined || (number !== undefined && Number(number) !== port)) {
    return (
      `It found ${path ? 'a socket file' : `port ${number}`} in use, which is not the one of listen. ` +
      'Another program has it, or another copy: only the port of listen is shared, so each copy needs its own.'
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

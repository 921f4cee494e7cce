/** A fault that ends the command. Its message is all that the user is shown. */
export class Failure extends Error {
  readonly exitCode: number;

  constructor(message: string, exitCode: number = EXIT.failed) {
    super(message);
    this.exitCode = exitCode;
  }
}

/** `notRunning` is what init scripts and systemctl give for a service that is not running. */
export const EXIT = { failed: 1, usage: 2, notRunning: 3 } as const;

export function codeOf(thrown: unknown): string | undefined {
  return (thrown as NodeJS.ErrnoException | undefined)?.code;
}

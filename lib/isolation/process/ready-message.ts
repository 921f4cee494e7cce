import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { resolve } from 'node:path';
import type { Life } from '../../core/child/life.js';

/** Hears of a `process.send`. The preload tells of it by removing a file, which no wrapper in between can hinder. */
export class ReadyMessage {
  readonly message: string;
  readonly file = resolve(
    tmpdir(),
    `populator-ready-${process.getBuiltinModule('node:crypto').randomUUID()}`,
  );

  constructor(life: Life, message: string) {
    this.message = message;
    writeFileSync(this.file, '', { flag: 'wx', mode: 0o600 });
    life.onExit(() => rmSync(this.file, { force: true }));
  }

  get hasCome(): boolean {
    return !existsSync(this.file);
  }
}

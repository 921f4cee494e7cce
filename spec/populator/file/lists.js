import { utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fromFile } from 'populator';
import { scratchFolder } from '../../support/cleanup.js';
import { failure } from '../../support/waiting.js';

let saves = 0;

/** Writes a file and dates it long ago, so that a read need not wait for it to settle. */
export function saveOld(path, contents) {
  writeFileSync(path, contents);
  const time = 1_000_000_000 + saves++;
  utimesSync(path, time, time);
  return path;
}

export const oldFile = (name, contents) => saveOld(join(scratchFolder(), name), contents);

export const read = (name, contents, options) => fromFile(oldFile(name, contents), options)();

/** The message with which a file is refused, less the folder. */
export async function refusal(code, name, contents, options) {
  const { message } = await failure(read(name, contents, options), code);
  return message.slice(message.indexOf(name));
}

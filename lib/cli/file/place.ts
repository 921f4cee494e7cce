// Where a worker file is. Its path keeps the links that the user went through, so that it follows a swap of one.
import { realpathSync, statSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { EXIT, Failure } from '../failure.js';

export const DEFAULT_FILES = ['populator.yaml', 'populator.yml', 'populator.json'];

export interface Place {
  /** Absolute. */
  readonly path: string;
  /** The absolute form of a path that is written in the file. */
  resolve(this: void, written: string): string;
}

export function locate(file: string): Place {
  if (isAbsolute(file))
    return { path: resolve(file), resolve: (written) => resolve(dirname(resolve(file)), written) };
  const { folder, link, target } = workingFolder();
  const real = resolve(folder, file);
  const throughLink = (path: string): string => {
    const rest = relative(target, path);
    return rest.split(sep)[0] === '..' || isAbsolute(rest) ? path : join(link, rest);
  };
  return {
    path: throughLink(real),
    resolve: (written) => (isAbsolute(written) ? written : throughLink(resolve(dirname(real), written))),
  };
}

/** The system knows only the real folder. The shell's PWD says by which `link` to a `target` it was entered. */
function workingFolder(): { folder: string; link: string; target: string } {
  const { PWD = '' } = process.env;
  let folder: string;
  try {
    folder = process.cwd();
  } catch {
    if (isAbsolute(PWD)) return { folder: PWD, link: PWD, target: PWD };
    throw new Failure(
      'The working folder has been deleted. Go to another, or give the whole path of the file.',
    );
  }
  // A program that starts another somewhere else leaves PWD as it was.
  if (!isAbsolute(PWD) || realPath(PWD) !== folder) return { folder, link: folder, target: folder };
  let [link, target] = [resolve(PWD), folder];
  while (
    link !== target &&
    basename(link) === basename(target) &&
    realPath(dirname(link)) === dirname(target)
  ) {
    [link, target] = [dirname(link), dirname(target)];
  }
  return { folder, link, target };
}

/** As far as the path exists, so that the instance of a deleted file can still be stopped. */
export function realPath(path: string): string {
  try {
    return realpathSync.native(path);
  } catch {
    return dirname(path) === path ? path : join(realPath(dirname(path)), basename(path));
  }
}

export function kindAt(path: string): 'file' | 'folder' | undefined {
  try {
    return statSync(path).isDirectory() ? 'folder' : 'file';
  } catch {
    return undefined;
  }
}

export function hasProcfileName(path: string): boolean {
  return /^Procfile($|\.)/i.test(basename(path));
}

/** Tells a FILE from the NAME of a worker. */
export function looksLikeFile(word: string): boolean {
  return /\.(ya?ml|jsonc?)$|\//i.test(word) || hasProcfileName(word) || kindAt(locate(word).path) === 'file';
}

export function defaultFile(): string | undefined {
  const isHere = (name: string): boolean => kindAt(locate(name).path) === 'file';
  const [first, second] = DEFAULT_FILES.filter(isHere);
  if (second === undefined) return first ?? ['Procfile'].find(isHere);
  throw new Failure(`This folder has both ${first} and ${second}. Name the one that is meant.`, EXIT.usage);
}

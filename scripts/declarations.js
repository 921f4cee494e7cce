import { existsSync, readdirSync, readFileSync, rmdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** Removes the declarations in `folder` that no entry point leads to. */
export function trimDeclarations(folder) {
  const types = join(folder, 'types');
  if (!existsSync(types)) return;
  const pathsIn = (root) => readdirSync(root, { recursive: true }).map((name) => join(root, name));

  const reached = new Set(pathsIn(folder).filter((path) => path.endsWith('.d.cts')));
  for (const path of reached) {
    for (const [, name] of readFileSync(path, 'utf8').matchAll(
      /^(?! *\/?\*).*(?:from |import\()['"](\.[^'"]*)\.js['"]/gm,
    )) {
      reached.add(join(dirname(path), `${name}.d.ts`));
    }
  }
  // What is in a folder comes before the folder.
  for (const path of pathsIn(types).sort().reverse()) {
    if (!path.endsWith('.d.ts')) {
      if (readdirSync(path).length === 0) rmdirSync(path);
    } else if (!reached.has(path)) rmSync(path);
  }
  // Like the code, they are CommonJS, which both kinds of module can import.
  writeFileSync(join(types, 'package.json'), '{ "type": "commonjs" }\n');
}

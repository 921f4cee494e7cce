// Bundles lib/ into a few CommonJS files in dist/, with an ES module in front of each public one. So `import` and
// `require` share one copy, and Jest, which cannot require an ES module, can load it.
import { readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, dirname, join, posix } from 'node:path';
import { build } from 'rolldown';
import { dashboardPage } from './dashboard-page.js';

const require = createRequire(import.meta.url);
const { dependencies, peerDependencies, exports, imports, bin } = require('../package.json');

/** As `index` and `postgres/index`. */
const entryPoints = Object.values(exports).flatMap(
  (entry) => /^\.\/dist\/(.*)\.cjs$/.exec(entry.require?.default)?.[1] ?? [],
);

/** An `import` would first scan main.cjs for the names of exports, which doubles the CPU time of a short command. */
const BIN = `#!/usr/bin/env node
import { createRequire } from 'node:module';
createRequire(import.meta.url)('./main.cjs');
`;

/**
 * Takes Node's modules from `process.getBuiltinModule`, as a user's ES bundle has no `require`. Each name is read
 * once, as an `import` would do, so a fake clock that patches node:timers later does not reach it.
 */
const builtins = {
  name: 'builtins',
  transform(source) {
    const code = source.replace(/^import \{([^}]*)\} from ('node:[\w/]+');/gm, (_, names, id) => {
      const values = names.replace(/type \w+,?/g, '').replaceAll(' as ', ': ');
      return `const {${values}} = process.getBuiltinModule(${id});`;
    });
    // Every line stays where it was.
    return { code, map: null };
  },
};

/** Leaves dependencies out. A parser goes through `imports` in package.json, where a bundler finds a build for it. */
const packages = {
  name: 'packages',
  resolveId(id) {
    if (id in { ...dependencies, ...peerDependencies })
      return { id: `#${id}` in imports ? `#${id}` : id, external: true };
  },
};

/** One file calls into another through getters, which is slow on a hot path. No export changes after the load. */
const plainExports = {
  name: 'plain-exports',
  renderChunk(source) {
    const getter =
      /^Object\.defineProperty\(exports, ['"]([\w$]+)['"], \{[^}]*return ([\w$]+);\s*\}\s*\}\);\n?/gm;
    const pairs = [...source.matchAll(getter)].map(([, name, value]) => `${name}: ${value}`);
    if (pairs.length === 0) return null;
    // They are at the end, so every other line stays where it was.
    const code = source
      .replace(getter, '')
      .replace(
        /^exports\.([\w$]+) = ([\w$]+);\n?/gm,
        (_, name, value) => (pairs.push(`${name}: ${value}`), ''),
      );
    return { code: `${code}module.exports = { ${pairs.join(', ')} };\n`, map: null };
  },
};

/** One character beyond ASCII makes Node keep a whole file as UTF-16, which is slower to read and to parse. */
const asciiOnly = {
  name: 'ascii-only',
  renderChunk: (source) => ({
    code: source.replace(
      /[\u0080-\uffff]/g,
      (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
    ),
    map: null,
  }),
};

export async function bundle(folder) {
  const input = Object.fromEntries(entryPoints.map((name) => [name, `lib/${name}.ts`]));
  const { output } = await build({
    input: {
      ...input,
      'cli/main': 'lib/cli/main.ts',
      'thread-guest': 'lib/isolation/guest/thread-entry.ts',
      'fork-guest': 'lib/isolation/guest/fork-entry.ts',
    },
    platform: 'node',
    plugins: [builtins, packages, plainExports, asciiOnly, dashboardPage],
    checks: { circularDependency: true },
    onLog: (level, log, pass) => pass(level === 'warn' ? 'error' : level, log),
    output: {
      dir: folder,
      format: 'cjs',
      sourcemap: true,
      comments: false,
      entryFileNames: '[name].cjs',
      chunkFileNames: '[name].cjs',
      codeSplitting: {
        groups: [
          // All that a guest needs, and no more. A module in there that imports populator gets these same classes.
          {
            name: 'core',
            test: /lib.(isolation.(guest.|channel.framing)|supervisor.signals)/,
            minShareCount: 2,
          },
          {
            name: 'library',
            test: /lib.(?!cli|postgres|observe.dashboard|isolation.guest)/,
            minShareCount: 2,
          },
        ],
      },
    },
  });
  // A guest that loaded more would start slowly, and need packages that `keepBootFiles` cannot keep.
  for (const { name, imports } of output.filter((chunk) => chunk.name?.endsWith('-guest'))) {
    if (imports.join() !== 'core.cjs') throw new Error(`${name} must load only core.cjs, not ${imports}.`);
  }
  for (const name of entryPoints)
    writeFronts(folder, name, output.find((chunk) => chunk.name === name).exports);
  writeFileSync(join(folder, '..', bin.populator), BIN, { mode: 0o755 });
  await bundlePreload(folder);
  await bundleYaml(folder);
}

function writeFronts(folder, name, names) {
  const self = `./${basename(name)}.cjs`;
  const types = `${posix.relative(dirname(name), '.') || '.'}/types/${name}.js`;
  writeFileSync(
    join(folder, `${name}.js`),
    `import all from '${self}';\nexport const { ${names.join(', ')} } = all;\n`,
  );
  writeFileSync(join(folder, `${name}.d.ts`), `export * from '${self}';\n`);
  writeFileSync(join(folder, `${name}.d.cts`), `export * from '${types}';\n`);
}

/** It runs in users' servers, on any Node of theirs, so it shares no file with the library and keeps `require`. */
function bundlePreload(folder) {
  return build({
    input: 'lib/isolation/listen/preload/entry.ts',
    platform: 'node',
    transform: { target: 'node16' },
    output: { file: join(folder, 'listen-guest.cjs'), format: 'cjs', comments: false },
  });
}

/** The build of yaml for Node calls `require`, and its `exports` hide the other from a bundler that targets Node. */
function bundleYaml(folder) {
  const root = dirname(require.resolve('yaml/package.json'));
  return build({
    input: join(root, 'browser/index.js'),
    output: {
      file: join(folder, '..', imports['#yaml'].module),
      minify: true,
      postBanner: `/*! The package yaml.\n${readFileSync(join(root, 'LICENSE'), 'utf8')}*/`,
    },
  });
}

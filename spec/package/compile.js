import { join } from 'node:path';
import { build } from '../support/build.js';
import { ts } from '../support/typescript.cjs';

const STRICT = { strict: true, target: 'es2022', module: 'nodenext', types: ['node'], skipLibCheck: false };

const parsed = new Map();

/** Most of a compilation is parsing the declarations of the language and of Node, which are the same each time. */
function cachingHost(options) {
  const host = ts.createCompilerHost(options);
  host.jsDocParsingMode = ts.JSDocParsingMode.ParseForTypeErrors;
  const parse = host.getSourceFile;
  host.getSourceFile = (path, ...rest) => {
    if (!/node_modules.(typescript.lib|@types.node|undici-types)./.test(path)) return parse(path, ...rest);
    if (!parsed.has(path)) parsed.set(path, parse(path, ...rest));
    return parsed.get(path);
  };
  return host;
}

/** One program of a user's files, with `faultsIn(test)` for the errors in the files whose path passes. */
export function compile({ folder }, files, settings) {
  build();
  const typeRoots = [join(folder, 'node_modules/@types')];
  const { options, errors } = ts.convertCompilerOptionsFromJson(
    { ...STRICT, typeRoots, ...settings },
    folder,
  );
  const program = ts.createProgram(files, options, cachingHost(options));
  const host = { getCurrentDirectory: () => folder, getCanonicalFileName: String, getNewLine: () => '\n' };
  const general = [...errors, ...program.getOptionsDiagnostics(), ...program.getGlobalDiagnostics()];
  if (general.length > 0) throw new Error(ts.formatDiagnostics(general, host));

  const faultsIn = (test) => {
    const sources = program.getSourceFiles().filter(({ fileName }) => test(fileName));
    if (sources.length === 0) throw new Error(`No file of the program passes ${test}.`);
    const faults = sources.flatMap((source) => [
      ...program.getSyntacticDiagnostics(source),
      ...program.getSemanticDiagnostics(source),
    ]);
    return ts.formatDiagnostics(faults, host);
  };
  return { program, faultsIn };
}

import { join } from 'node:path';
import ts from 'typescript';

const STRICT = { strict: true, target: 'es2022', module: 'nodenext', types: ['node'], skipLibCheck: false };

/** One program of a user's files, with `faultsIn(test)` for the errors in the files whose path passes. */
export function compile({ folder }, files, settings) {
  const typeRoots = [join(folder, 'node_modules/@types')];
  const { options, errors } = ts.convertCompilerOptionsFromJson(
    { ...STRICT, typeRoots, ...settings },
    folder,
  );
  const program = ts.createProgram(files, options);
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

import { register } from 'tsx/esm/api';

/** Imports a module of lib/ that the package does not export. Its classes are not those of the built package. */
export async function importSource(path) {
  const loader = register({ namespace: 'lib' });
  // The loader reaches only what is imported through it, so it need not be taken away again.
  return loader.import(`../../lib/${path}`, import.meta.url);
}

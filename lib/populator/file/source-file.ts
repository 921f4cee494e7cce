/**
 * Tells `select` where and how things were written. `keys` lead from the top of the document, through
 * aliases and merges. Both methods give `undefined` where there is no such thing, and under a custom `parse`.
 *
 * @example
 * `${file.path}:${file.lineOf('workers', 'web', 'count')}: count must be a number.`
 */
export interface SourceFile {
  /** Absolute. */
  readonly path: string;
  /** The line, from 1, of a key in a map or of an item in a list. */
  lineOf(...keys: (string | number)[]): number | undefined;
  /** A scalar as it was typed, less any quotes and escapes: `'007'` where the document has `7`. */
  textOf(...keys: (string | number)[]): string | undefined;
}

export { type FileOptions, type FileSource, fromFile } from './from-file.js';
export type { SourceFile } from './source-file.js';

import { showBytes } from '../../text/bytes.js';
import type { CopyStatus } from '../control/protocol.js';
import { printable } from './words.js';

/** The port, memory and CPU of each copy, or nothing if none has any. */
export function usageTable(copies: CopyStatus[]): string | undefined {
  if (copies.every(({ port, memory }) => (port ?? memory) === undefined)) return undefined;
  const rows = [
    ['COPY', 'PORT', 'MEMORY', 'CPU'],
    ...copies.map(({ id, port, memory, cpu }) => [
      printable(id),
      String(port ?? '-'),
      memory === undefined ? '-' : showBytes(memory),
      cpu === undefined ? '-' : `${cpu}%`,
    ]),
  ];
  const widths = rows[0]!.map((_, column) => Math.max(...rows.map((row) => row[column]!.length)));
  const pad = (cell: string, column: number): string =>
    column === 0 ? cell.padEnd(widths[0]!) : cell.padStart(widths[column]!);
  return rows.map((row) => row.map(pad).join('  ')).join('\n');
}

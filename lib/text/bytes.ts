const UNITS = ['B', 'KB', 'MB', 'GB', 'TB'];

/** As `512 B`, `1.5 GB` or `48 MB`, where each unit is 1024 of the one before. */
export function showBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), UNITS.length - 1);
  const amount = bytes / 1024 ** power;
  return `${amount < 100 ? Number(amount.toFixed(1)) : Math.round(amount)} ${UNITS[power]}`;
}

const plain = (word: string): string => word.toLowerCase().replace(/[-_\s]/g, '');

/** The known word that `word` is most likely a slip for. Case, dashes and underscores do not count. */
export function nearest(
  word: string,
  known: readonly string[],
  mostSlips = word.length > 4 ? 2 : 1,
): string | undefined {
  const typed = plain(word);
  let best: string | undefined;
  let bestDistance = mostSlips + 1;
  for (const candidate of known) {
    const meant = plain(candidate);
    if (Math.abs(meant.length - typed.length) > 2) continue;
    const distance = editDistance(typed, meant);
    if (distance < bestDistance) [best, bestDistance] = [candidate, distance];
  }
  return best;
}

/** Two letters that have changed places count as one slip. */
function editDistance(from: string, to: string): number {
  const rows = [Array.from({ length: to.length + 1 }, (_, column) => column)];
  for (let i = 0; i < from.length; i++) {
    const above = rows[i]!;
    const row = [i + 1];
    for (let j = 0; j < to.length; j++) {
      const swap = i > 0 && j > 0 && from[i] === to[j - 1] && from[i - 1] === to[j];
      const change = swap ? rows[i - 1]![j - 1]! + 1 : above[j]! + (from[i] === to[j] ? 0 : 1);
      row.push(Math.min(row[j]! + 1, above[j + 1]! + 1, change));
    }
    rows.push(row);
  }
  return rows[from.length]![to.length]!;
}

/** As `1 worker` or `2 workers`. */
export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** Users' text, made unable to steer a terminal. Line ends and tabs stay. */
export function printable(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]/gu, ' ');
}

/** A sentence that offers the known word that `word` may be a slip for, or else lists them all. */
export function suggest(word: string, known: readonly string[]): string {
  const plain = (text: string): string => text.toLowerCase().replace(/[-_\s]/g, '');
  for (const slips of word.length > 4 ? [0, 1, 2] : [0, 1]) {
    const guess = known.find((candidate) => isWithin(slips, plain(word), plain(candidate)));
    if (guess !== undefined) return `Did you mean \`${guess}\`?`;
  }
  return `Use one of: ${known.join(', ')}.`;
}

/** A slip is a letter that is wrong, missing or extra, or two that are swapped. */
function isWithin(slips: number, typed: string, meant: string): boolean {
  if (typed === meant) return true;
  if (slips === 0) return false;
  let at = 0;
  while (typed[at] === meant[at]) at++;
  const skipping = (inTyped: number, inMeant: number): boolean =>
    isWithin(slips - 1, typed.slice(at + inTyped), meant.slice(at + inMeant));
  const isSwap = typed[at] === meant[at + 1] && typed[at + 1] === meant[at];
  return skipping(1, 1) || skipping(1, 0) || skipping(0, 1) || (isSwap && skipping(2, 2));
}

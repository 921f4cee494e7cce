import { nearest } from '../../text/did-you-mean.js';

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
  const guess = nearest(word, known);
  return guess === undefined ? `Use one of: ${known.join(', ')}.` : `Did you mean \`${guess}\`?`;
}

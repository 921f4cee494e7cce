/** A shorter text, such as `1` or `on`, is part of too many others, and hiding it there would give it away. */
const SHORTEST = 4;

/** Texts to keep out of messages. */
export class Secrets {
  readonly #texts = new Set<string>();

  add(texts: Iterable<string>): void {
    for (const text of texts) if (text.length >= SHORTEST) this.#texts.add(text);
  }

  hideIn(message: string): string {
    // The longest first, as one may hold another.
    const texts = [...this.#texts].sort((a, b) => b.length - a.length);
    return texts.reduce((rest, text) => rest.replaceAll(text, '***'), message);
  }
}

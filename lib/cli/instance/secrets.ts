/** A shorter text, such as `1` or `on`, is part of too many others, and hiding it there would give it away. */
const SHORTEST = 4;
/** An error may quote a long value only up to three dots. A start of this length or more is hidden too. */
const SHORTEST_START = 8;

const asJson = (text: string): string => JSON.stringify(text).slice(1, -1);

/** The ways in which an error may have escaped a text: as JSON, a JavaScript or SQL string, a URL, or HTML. */
const ESCAPES: readonly ((text: string) => string)[] = [
  asJson,
  (text) => asJson(text).replaceAll('\\"', '"'),
  (text) => asJson(text).replaceAll('\\"', '"').replaceAll("'", "\\'"),
  (text) => text.replace(/'/g, "''"),
  (text) => encodeURIComponent(Buffer.from(text).toString()),
  (text) => new URLSearchParams({ '': text }).toString().slice(1),
  (text) => Object.assign(new URL('x://host'), { password: text }).password,
  (text) => text.replace(/&/g, '&amp;').replace(/"/g, '&quot;').replace(/</g, '&lt;').replace(/>/g, '&gt;'),
];

/** Texts to keep out of messages, however those have escaped them. */
export class Secrets {
  readonly #added = new Set<string>();
  readonly #forms = new Set<string>();

  add(texts: Iterable<string>): void {
    for (const text of texts) {
      if (!this.#added.has(text)) for (const form of formsOf(text)) this.#forms.add(form);
      this.#added.add(text);
    }
  }

  /** Finds all before it hides any. Otherwise, to hide `shop` would leave most of the password `shop-x7Qz` in view. */
  hideIn(message: string, others?: Secrets): string {
    const spans = [...this.#spansIn(message), ...(others ? others.#spansIn(message) : [])];
    let [shown, hiddenTo] = ['', 0];
    for (const [from, to] of spans.sort(([a], [b]) => a - b)) {
      if (from >= hiddenTo) shown += `${message.slice(hiddenTo, from)}***`;
      hiddenTo = Math.max(hiddenTo, to);
    }
    return shown + message.slice(hiddenTo);
  }

  *#spansIn(message: string): Generator<[from: number, to: number]> {
    for (const form of this.#forms) {
      const start = form.slice(0, SHORTEST_START);
      for (let at = message.indexOf(start); at >= 0; at = message.indexOf(start, at + 1)) {
        let { length } = start;
        while (length < form.length && message[at + length] === form[length]) length++;
        // The first dots may have matched dots of the secret.
        const isCut = message.slice(at + length - 2, at + length + 3).includes('...');
        if (length === form.length || isCut) yield [at, at + length];
      }
    }
  }
}

/** Each line counts by itself too, as an error may indent the lines, or quote only some. */
function formsOf(text: string): string[] {
  const lines = text.split(/\r?\n|\\n/).map((line) => line.trim());
  const escaped = (forms: string[]): string[] => [
    ...new Set(
      forms.flatMap((form) => (/^\w*$/.test(form) ? form : [form, ...ESCAPES.map((way) => way(form))])),
    ),
  ];
  // Twice, for an error that quotes another.
  return escaped(escaped([text, ...lines].filter(({ length }) => length >= SHORTEST)));
}

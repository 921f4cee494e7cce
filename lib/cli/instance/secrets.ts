/** A shorter text, such as `1` or `on`, is part of too many others, and hiding it there would give it away. */
const SHORTEST = 4;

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
  /** The longest first, as one may hold another. */
  #forms: string[] = [];

  add(texts: Iterable<string>): void {
    const fresh = [...texts].filter((text) => !this.#added.has(text));
    if (fresh.length === 0) return;
    for (const text of fresh) this.#added.add(text);
    this.#forms = [...new Set([...this.#forms, ...fresh.flatMap(formsOf)])].sort(
      (a, b) => b.length - a.length,
    );
  }

  hideIn(message: string): string {
    return this.#forms.reduce((rest, form) => rest.replaceAll(form, '***'), message);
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

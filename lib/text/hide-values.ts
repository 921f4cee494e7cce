// The library's errors quote what they were given, through `show`. That suits a log, and not a page for all to see.

/** Where `show` begins an object, array, Map or Set. JSON, a sentence and a log's `[ INFO ]` look different. */
const OPENING = /(?:\{|(?<!its keys are )\[(?![^'"`,[\n]*\])) (?![a-z]+ [a-z])|\[String: /;
/**
 * The last bracket of the line, or the dots where `show` cut the value. Brackets cannot be paired, as those in a
 * RegExp, a Symbol or an error's message have no quotes around them.
 */
const CLOSING = /.*(?:[}\]]|\.\.\.)|.*/;
const STRUCTURE = new RegExp(`(?:${OPENING.source})(?:${CLOSING.source})|<Buffer [^>\\n]*>?`, 'gi');

/** The sentences of the library that may quote a value of any type. */
const SENTENCES: readonly [RegExp, string][] = [
  [/( has no handler for ).*/g, '$1a message.'],
  [/( unknown option ".*?") \(set to .*?\)\.(?= Did you mean| The options are|$)/gm, '$1.'],
  [/( hash failed for )"(?:\\.|[^"\\])*"?/g, '$1a key'],
  [
    /((?:\bmust (?:be|give|return)|: expected) .*?, not |ready function gave )"(?:\\.|[^"\\\n])*"?/g,
    '$1a string',
  ],
  [/(:\/\/[^\s:/]*:)\S*@/g, '$1***@'],
];

/** Takes out the values that `show` has put into a text, and the passwords of URLs. */
export function hideValues(text: string): string {
  const bare = text.replace(STRUCTURE, (value) => (value.startsWith('{') ? '{…}' : '[…]'));
  return SENTENCES.reduce((shown, [sentence, words]) => shown.replace(sentence, words), bare);
}

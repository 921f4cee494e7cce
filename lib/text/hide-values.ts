// The library's errors quote what they were given, through `show`. That suits a log, and not a page for all to see.

/** Where `show` begins an object, array, Map, Set or Buffer. JSON, and a log's `[ INFO ]`, look different. */
const STRUCTURE =
  /\{ (?=['"`[<]|[\w$.-]+(?:: |,| =>| \}))|(?<!its keys are )\[ (?=['"`{[<]|(?:-?[\d.]+n?|null|undefined|true|false)(?:,| \])|\w+(?:\(\d+\))? [{[])|<Buffer /;
/** `show` cuts a value at 200 characters, and adds three dots. */
const LONGEST_SHOWN = 203;
const PART = /'(?:\\.|[^'\\])*'?|"(?:\\.|[^"\\])*"?|`(?:\\.|[^`\\])*`?|[{}[\]]/g;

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
  let [done, rest] = ['', text];
  for (let start; (start = rest.search(STRUCTURE)) >= 0;) {
    done += rest.slice(0, start) + (rest[start] === '{' ? '{…}' : '[…]');
    rest = rest.slice(start + lengthOfStructure(rest.slice(start)));
  }
  return SENTENCES.reduce((shown, [sentence, words]) => shown.replace(sentence, words), done + rest);
}

function lengthOfStructure(text: string): number {
  const [line] = text.split('\n', 1) as [string];
  if (line.startsWith('<')) return line.indexOf('>') + 1 || line.length;
  let depth = 0;
  for (const { 0: part, index } of line.matchAll(PART)) {
    if (part === '{' || part === '[') depth++;
    else if ((part === '}' || part === ']') && --depth === 0) return index + 1;
  }
  return line.startsWith('...', LONGEST_SHOWN - 3) ? LONGEST_SHOWN : line.length;
}

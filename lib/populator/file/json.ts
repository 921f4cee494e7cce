import { printParseErrorCode, visit } from 'jsonc-parser';
import { EmptyFile, unreadable } from './fault.js';
import { MAX_DEPTH, MAX_VALUES, tooDeep, tooManyValues } from './limits.js';
import { addField, type List, type Mapping, type Slot, type Syntax } from './syntax.js';

const PROBLEMS: Partial<Record<ReturnType<typeof printParseErrorCode>, string>> = {
  InvalidSymbol: 'this is no JSON value. Names and strings need straight double quotes',
  InvalidNumberFormat: 'a number is malformed',
  PropertyNameExpected: 'a name in double quotes is expected',
  ValueExpected: 'a value is expected',
  ColonExpected: 'a colon is expected',
  CommaExpected: 'a comma is expected',
  CloseBraceExpected: 'a closing } is expected',
  CloseBracketExpected: 'a closing ] is expected',
  EndOfFileExpected: 'more follows the end of the document',
  UnexpectedEndOfComment: 'a comment is not closed',
  UnexpectedEndOfString: 'a string is not closed',
  UnexpectedEndOfNumber: 'a number is cut short',
  InvalidUnicode: 'a \\u escape needs four hexadecimal digits',
  InvalidEscapeCharacter: 'a string holds an unknown escape. Write a backslash as \\\\',
  InvalidCharacter: 'a string holds a tab or another control character',
};

/** Parses JSON that may have comments and trailing commas. */
export function parseJson(text: string): Slot {
  const open: (List | Mapping)[] = [];
  let root: Slot | undefined;
  let key = '';
  let keyLine = 0;
  let values = 0;

  // The visitor counts lines from 0.
  const add = (node: Syntax, row: number): void => {
    const line = row + 1;
    if (++values > MAX_VALUES) throw tooManyValues(line);
    const parent = open.at(-1);
    if (parent === undefined) root = { line, node };
    else if (parent.kind === 'list') parent.items.push({ line, node });
    else addField(parent, key, { line: keyLine, node });
    if (node.kind !== 'scalar' && open.push(node) > MAX_DEPTH) throw tooDeep(line);
  };

  visit(
    text,
    {
      onArrayBegin: (_offset, _length, row) => add({ kind: 'list', items: [] }, row),
      onObjectBegin: (_offset, _length, row) => add({ kind: 'map', fields: new Map() }, row),
      onArrayEnd: () => open.pop(),
      onObjectEnd: () => open.pop(),
      onObjectProperty(name, _offset, _length, row) {
        key = name;
        keyLine = row + 1;
      },
      onLiteralValue(value: unknown, offset, length, row) {
        const typed = typeof value === 'string' ? value : text.slice(offset, offset + length);
        add({ kind: 'scalar', value, text: typed }, row);
      },
      onError(code, offset, _length, row) {
        const problem =
          offset < text.length ? PROBLEMS[printParseErrorCode(code)] : 'it ends before its last ] or }';
        throw unreadable(`invalid JSON: ${problem ?? printParseErrorCode(code)}.`, row + 1);
      },
    },
    { allowTrailingComma: true, allowEmptyContent: true },
  );
  if (root === undefined) throw new EmptyFile();
  return root;
}

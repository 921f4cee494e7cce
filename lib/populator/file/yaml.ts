import {
  Composer,
  type CST,
  isScalar,
  Lexer,
  LineCounter,
  type ParsedNode,
  Parser,
  type YAMLError,
} from 'yaml';
import { type Pausable, STRIDE } from '../../core/time/pacing.js';
import { EmptyFile, unreadable } from './fault.js';
import { MAX_DEPTH, MAX_YAML_TOKENS, tooDeep, tooManyTokens } from './limits.js';
import type { Slot } from './syntax.js';
import { YamlResolver } from './yaml-resolver.js';

// Keys and aliases are left to YamlResolver, as the package takes quadratic time over both.
const OPTIONS = { schema: 'core', merge: true, resolveKnownTags: false, uniqueKeys: false };

const QUOTE_IT = 'If this is text, put it in quotes';
const BAD_TAG = `a tag (a word that starts with !) is unknown, or does not fit its value. ${QUOTE_IT}`;

/** In place of the messages that quote the file, which may hold secrets, or that do not say what to do. */
const PROBLEMS: Partial<Record<YAMLError['code'], string>> = {
  BAD_COLLECTION_TYPE: BAD_TAG,
  BAD_DIRECTIVE: `a line that starts with % is no known directive. ${QUOTE_IT}`,
  BAD_DQ_ESCAPE: 'double quotes hold an unknown escape. Write a backslash as \\\\, or use single quotes',
  BAD_SCALAR_START: `a value starts with a reserved character. ${QUOTE_IT}`,
  BLOCK_AS_IMPLICIT_KEY:
    'a key stands where a value should. Check the indentation, and put text that holds ": " in quotes',
  MULTILINE_IMPLICIT_KEY:
    'a key runs over several lines. Check the indentation, and that ": " follows each key',
  TAG_RESOLVE_FAILED: BAD_TAG,
  UNEXPECTED_TOKEN: `something is out of place. Check the indentation and the brackets. ${QUOTE_IT}`,
};

/** Parses one YAML 1.2 document, with merge keys. */
export function* parseYaml(text: string): Pausable<Slot> {
  const lines = new LineCounter();
  const lineAt = (offset: number): number => lines.linePos(offset).line;
  yield* checkLength(text);
  const tokens = yield* tokenize(text, lines);

  let root: ParsedNode | undefined;
  for (const { contents, errors, warnings } of new Composer(OPTIONS).compose(tokens, true, text.length)) {
    // To the package an unknown tag is a mere warning, and `password: !abc` an empty string.
    const error = errors[0] ?? warnings.find(({ code }) => PROBLEMS[code] === BAD_TAG);
    if (error)
      throw unreadable(`invalid YAML: ${describe(error)}.`, lineAt(Math.min(error.pos[0], text.length - 1)));
    if (contents === null || (isScalar(contents) && contents.source === '')) continue;
    if (root)
      throw unreadable(
        'a second YAML document starts here, and only one is read.',
        lineAt(contents.range[0]),
      );
    root = contents;
  }
  if (root === undefined) throw new EmptyFile();
  return new YamlResolver(lineAt).resolve(root);
}

/** Counting tokens takes a fraction of the time of parsing them, and no memory. */
function* checkLength(text: string): Pausable<void> {
  // No character makes more than two tokens.
  if (text.length * 2 < MAX_YAML_TOKENS) return;
  const lexemes = new Lexer().lex(text);
  for (let count = 1; !lexemes.next().done; count++) {
    if (count > MAX_YAML_TOKENS) throw tooManyTokens();
    if (count % STRIDE === 0) yield;
  }
}

/** Feeds the parser by hand, so as to stop at the limit of depth and not after it. */
function* tokenize(text: string, lines: LineCounter): Pausable<CST.Token[]> {
  const parser = new Parser(lines.addNewLine);
  const tokens: CST.Token[] = [];
  let count = 0;
  lines.addNewLine(0);
  for (const lexeme of new Lexer().lex(text)) {
    for (const token of parser.next(lexeme)) {
      tokens.push(token);
      if (token.type === 'error') return tokens;
    }
    // Beside the open lists and maps, the stack holds the document and a scalar.
    if (parser.stack.length > MAX_DEPTH + 2) throw tooDeep(lines.lineStarts.length);
    if (++count % STRIDE === 0) yield;
  }
  return [...tokens, ...parser.end()];
}

function describe({ code, message }: YAMLError): string {
  return PROBLEMS[code] ?? message.charAt(0).toLowerCase() + message.slice(1);
}

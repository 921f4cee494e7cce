import { type Alias, isAlias, isMap, isScalar, type ParsedNode, type YAMLMap } from 'yaml';
import { unreadable } from './fault.js';
import { MAX_DEPTH, MAX_VALUES, tooDeep, tooManyValues } from './limits.js';
import { addField, type Mapping, type Scalar, type Slot, type Syntax } from './syntax.js';

const NOTHING: Scalar = { kind: 'scalar', value: null, text: '' };

/** An anchored node, and what it adds to the document each time it is expanded. */
interface Anchor {
  node?: Syntax;
  values: number;
  levels: number;
}

/**
 * Resolves aliases and merge keys in one walk. An alias is measured, not copied, so an alias bomb is refused
 * before it expands.
 */
export class YamlResolver {
  readonly #lineAt: (offset: number) => number;
  readonly #anchors = new Map<string, Anchor>();
  #values = 0;
  /** The deepest level reached within the innermost anchor that is open. */
  #deepest = 0;

  constructor(lineAt: (offset: number) => number) {
    this.#lineAt = lineAt;
  }

  resolve(source: ParsedNode, depth = 0): Slot {
    const line = this.#lineAt(source.range[0]);
    if (isAlias(source)) return { line, node: this.#expand(source, depth, line) };
    if (source.anchor === undefined) return { line, node: this.#convert(source, depth, line) };

    const anchor: Anchor = { values: 0, levels: 0 };
    this.#anchors.set(source.anchor, anchor);
    const [valuesBefore, deepestBefore] = [this.#values, this.#deepest];
    this.#deepest = depth;
    anchor.node = this.#convert(source, depth, line);
    anchor.values = this.#values - valuesBefore;
    anchor.levels = this.#deepest - depth;
    this.#deepest = Math.max(this.#deepest, deepestBefore);
    return { line, node: anchor.node };
  }

  #expand(alias: Alias, depth: number, line: number): Syntax {
    const anchor = this.#anchors.get(alias.source);
    // The alias is not named, as it may be a password that starts with a star.
    if (anchor === undefined) {
      const problem = 'an alias (a word that starts with *) has no anchor above it';
      throw unreadable(`invalid YAML: ${problem}. If this is text, put it in quotes.`, line);
    }
    if (anchor.node === undefined) throw unreadable('an alias stands inside its own anchor.', line);
    this.#count(anchor.values, depth + anchor.levels, line);
    return anchor.node;
  }

  #convert(source: Exclude<ParsedNode, Alias>, depth: number, line: number): Syntax {
    this.#count(1, isScalar(source) ? depth : depth + 1, line);
    if (isScalar(source)) return { kind: 'scalar', value: source.value, text: source.source };
    if (isMap(source)) return this.#convertMap(source, depth + 1);
    return { kind: 'list', items: source.items.map((item) => this.resolve(item, depth + 1)) };
  }

  #convertMap(source: YAMLMap.Parsed, depth: number): Mapping {
    const map: Mapping = { kind: 'map', fields: new Map() };
    const merges: Slot[] = [];
    for (const pair of source.items) {
      const { line, node: key } = this.resolve(pair.key, depth);
      if (key.kind !== 'scalar') throw unreadable('a key must be text, not a list or a map.', line);
      // Pasted from a web page, such a space looks like indentation, and would make a field an entry of its own.
      if (isScalar(pair.key) && pair.key.type === 'PLAIN' && key.text.startsWith('\u00A0')) {
        throw unreadable('the line is indented with a no-break space. Use plain spaces.', line);
      }
      // Keys do not count as values.
      this.#values--;
      const slot = { line, node: pair.value === null ? NOTHING : this.resolve(pair.value, depth).node };
      // The package gives `<<` as a symbol where it is a merge key.
      if (typeof key.value === 'symbol') merges.push(slot);
      else addField(map, key.text, slot);
    }
    for (const slot of merges) merge(map, slot);
    return map;
  }

  #count(values: number, depth: number, line: number): void {
    this.#values += values;
    this.#deepest = Math.max(this.#deepest, depth);
    if (this.#values > MAX_VALUES) throw tooManyValues(line);
    if (depth > MAX_DEPTH) throw tooDeep(line);
  }
}

/** A map's own keys win over merged ones, and an earlier merge over a later one. */
function merge({ fields }: Mapping, from: Slot): void {
  for (const { line, node } of from.node.kind === 'list' ? from.node.items : [from]) {
    if (node.kind !== 'map') throw unreadable('the merge key << takes a map, or a list of maps.', line);
    for (const [key, slot] of node.fields) if (!fields.has(key)) fields.set(key, slot);
  }
}

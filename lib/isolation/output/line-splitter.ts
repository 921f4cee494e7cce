import { StringDecoder } from 'node:string_decoder';

/** A longer line is cut into several, so that output without line ends cannot fill the host's memory. */
const LONGEST_LINE = 65_536;

/** Splits UTF-8 into lines, without their `\n` or `\r\n`. */
export class LineSplitter {
  readonly #decoder = new StringDecoder();
  /** The line that has yet to end. */
  partial = '';

  push(chunk: Uint8Array): string[] {
    const lines: string[] = [];
    const pieces = this.#decoder.write(chunk).split('\n');
    pieces[0] = this.partial + pieces[0];
    const partial = pieces.pop()!;
    for (const piece of pieces) lines.push(cut(piece.endsWith('\r') ? piece.slice(0, -1) : piece, lines));
    this.partial = cut(partial, lines);
    return lines;
  }

  end(): string[] {
    const last = this.partial + this.#decoder.end();
    this.partial = '';
    return last === '' ? [] : [last];
  }
}

/** Moves full lines from the front of `text` to `lines`, and returns the rest. */
function cut(text: string, lines: string[]): string {
  while (text.length > LONGEST_LINE) {
    const isInsidePair = text.codePointAt(LONGEST_LINE - 1)! > 0xffff;
    const end = isInsidePair ? LONGEST_LINE - 1 : LONGEST_LINE;
    lines.push(text.slice(0, end));
    text = text.slice(end);
  }
  return text;
}

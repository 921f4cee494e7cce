import { isUtf8 } from 'node:buffer';
import { unreadable } from './fault.js';

const SAVE_AS_UTF8 = 'Save it as UTF-8.';

/** The text of a UTF-8 or UTF-16 file, with no byte-order mark and with `\n` for every kind of line end. */
export function decode(bytes: Buffer): string {
  const text = withPlainLineEnds(toText(bytes).replace(/^\uFEFF+/, ''));
  const zero = text.indexOf('\0');
  if (zero < 0) return text;
  throw unreadable('the file holds a zero byte, so it is damaged or is not text.', lineAt(text, zero));
}

function toText(bytes: Buffer): string {
  const head = bytes.toString('hex', 0, 4);
  // With no mark, the zeros in a first character that is ASCII tell the encoding, as in the YAML standard.
  if (/^(fffe0000|0000feff|(?!00)..000000|000000(?!00)..)/.test(head)) {
    throw unreadable(`the file is in UTF-32. ${SAVE_AS_UTF8}`);
  }
  if (/^(fffe|(?!00)..00)/.test(head)) return fromUtf16(bytes, 'little');
  if (/^(feff|00(?!00)..)/.test(head)) return fromUtf16(bytes, 'big');
  if (isUtf8(bytes)) return bytes.toString();

  // Nothing in a file says which code page it is in, and a wrong guess would garble names.
  const lines = withPlainLineEnds(bytes.toString('latin1')).split('\n');
  const line = lines.findIndex((text) => !isUtf8(Buffer.from(text, 'latin1'))) + 1;
  const causes = 'It is cut short, or in a legacy code page such as Windows-1252 or Latin-1.';
  throw unreadable(`the encoding of the file is not UTF-8 or UTF-16. ${causes} ${SAVE_AS_UTF8}`, line);
}

function fromUtf16(bytes: Buffer, endian: 'little' | 'big'): string {
  const whole = Buffer.from(bytes.subarray(0, bytes.length - (bytes.length % 2)));
  const text = (endian === 'big' ? whole.swap16() : whole).toString('utf16le');
  const broken = whole.length < bytes.length ? text.length : text.search(/[\ud800-\udfff]/u);
  if (broken < 0) return text;
  throw unreadable('the file is in UTF-16, but is cut short or damaged.', lineAt(text, broken));
}

function withPlainLineEnds(text: string): string {
  return text.replace(/\r\n?/g, '\n');
}

function lineAt(text: string, offset: number): number {
  return withPlainLineEnds(text.slice(0, offset)).split('\n').length;
}

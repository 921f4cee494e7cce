// Values on a pipe: four bytes of length, then the value as V8 serialises it. Node's `serialize` is no
// structured clone: its typed arrays come back as views into the bytes that they were read from.
import type { Deserializer } from 'node:v8';

const HEADER = 4;

export function encode(...values: unknown[]): Buffer {
  const serializer = new (process.getBuiltinModule('node:v8').Serializer)();
  serializer.writeHeader();
  for (const value of values) serializer.writeValue(value);
  return frameAround(serializer.releaseBuffer());
}

export function frameAround(body: Buffer): Buffer {
  const frame = Buffer.allocUnsafe(HEADER + body.length);
  frame.writeUInt32BE(body.length);
  body.copy(frame, HEADER);
  return frame;
}

export const bodyOf = (frame: Buffer): Buffer => frame.subarray(HEADER);

/** Also throws for what V8 writes but cannot read back: a WebAssembly module, or very deep nesting. */
export function encodeChecked(value: unknown): Buffer {
  const frame = encode(value);
  decode(frame);
  return frame;
}

/** The value as the other end of a pipe would get it. */
export const cloneByPipe = (value: unknown): unknown => decode(encode(value));

/** Each `readValue` gives the next of the values that were encoded. */
export function readerOf(frame: Buffer): Deserializer {
  const deserializer = new (process.getBuiltinModule('node:v8').Deserializer)(bodyOf(frame));
  deserializer.readHeader();
  return deserializer;
}

const decode = (frame: Buffer): unknown => readerOf(frame).readValue();

/** Cuts a stream of bytes into frames. */
export class FrameSplitter {
  readonly #mostBytes: number;
  #chunks: Buffer[] = [];
  #length = 0;
  /** The chunks are joined only once there is this much, or a large value would be copied over and over. */
  #needed = HEADER;

  constructor(mostBytes = Infinity) {
    this.#mostBytes = mostBytes;
  }

  get isMidFrame(): boolean {
    return this.#length > 0;
  }

  /** Returns the frames that `chunk` completes. Throws as soon as one says that it is too large. */
  push(chunk: Buffer): Buffer[] {
    this.#chunks.push(chunk);
    this.#length += chunk.length;
    if (this.#length < this.#needed) return [];

    const frames: Buffer[] = [];
    let rest = this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks);
    for (;;) {
      this.#needed = HEADER + (rest.length < HEADER ? 0 : rest.readUInt32BE());
      if (this.#needed > this.#mostBytes)
        throw new RangeError(
          `a frame of ${this.#needed} bytes is larger than the limit of ${this.#mostBytes}`,
        );
      if (rest.length < this.#needed) break;
      frames.push(rest.subarray(0, this.#needed));
      rest = rest.subarray(this.#needed);
    }
    this.#chunks = rest.length === 0 ? [] : [rest];
    this.#length = rest.length;
    return frames;
  }
}

export class Decoder<T> {
  readonly #splitter = new FrameSplitter();
  readonly #ifUnreadable: (error: unknown) => T;

  /** `ifUnreadable` gives the value that stands for a frame that cannot be decoded. */
  constructor(ifUnreadable: (error: unknown) => T) {
    this.#ifUnreadable = ifUnreadable;
  }

  /** Returns the values that `chunk` completes. */
  push(chunk: Buffer): T[] {
    return this.#splitter.push(chunk).map((frame) => {
      try {
        return decode(frame) as T;
      } catch (error) {
        return this.#ifUnreadable(error);
      }
    });
  }
}

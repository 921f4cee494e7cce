// Values on a pipe: four bytes of length, then the value as V8 serialises it. Node's `serialize` is no
// structured clone: its typed arrays come back as views into the bytes that they were read from.

const HEADER = 4;

export function encode(value: unknown): Buffer {
  const serializer = new (process.getBuiltinModule('node:v8').Serializer)();
  serializer.writeHeader();
  serializer.writeValue(value);
  const body = serializer.releaseBuffer();
  const frame = Buffer.allocUnsafe(HEADER + body.length);
  frame.writeUInt32BE(body.length);
  body.copy(frame, HEADER);
  return frame;
}

/** Also throws for what V8 writes but cannot read back: a WebAssembly module, or very deep nesting. */
export function encodeChecked(value: unknown): Buffer {
  const frame = encode(value);
  decode(frame);
  return frame;
}

/** The value as the other end of a pipe would get it. */
export const cloneByPipe = (value: unknown): unknown => decode(encode(value));

function decode(frame: Buffer): unknown {
  const deserializer = new (process.getBuiltinModule('node:v8').Deserializer)(frame.subarray(HEADER));
  deserializer.readHeader();
  return deserializer.readValue();
}

export class Decoder<T> {
  #chunks: Buffer[] = [];
  #length = 0;
  /** The chunks are joined only once there is this much, or a large value would be copied over and over. */
  #needed = HEADER;
  readonly #ifUnreadable: (error: unknown) => T;

  /** `ifUnreadable` gives the value that stands for a frame that cannot be decoded. */
  constructor(ifUnreadable: (error: unknown) => T) {
    this.#ifUnreadable = ifUnreadable;
  }

  /** Returns the values that `chunk` completes. */
  push(chunk: Buffer): T[] {
    this.#chunks.push(chunk);
    this.#length += chunk.length;
    if (this.#length < this.#needed) return [];

    const values: T[] = [];
    let rest = this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks);
    while (rest.length >= (this.#needed = HEADER + (rest.length < HEADER ? 0 : rest.readUInt32BE()))) {
      try {
        values.push(decode(rest.subarray(0, this.#needed)) as T);
      } catch (error) {
        values.push(this.#ifUnreadable(error));
      }
      rest = rest.subarray(this.#needed);
    }
    this.#chunks = rest.length === 0 ? [] : [rest];
    this.#length = rest.length;
    return values;
  }
}

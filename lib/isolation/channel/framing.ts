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

  /** Returns the values that `chunk` completes. */
  push(chunk: Buffer): T[] {
    this.#chunks.push(chunk);
    this.#length += chunk.length;
    if (this.#length < this.#needed) return [];

    const values: T[] = [];
    let rest = this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks);
    while (rest.length >= (this.#needed = HEADER + (rest.length < HEADER ? 0 : rest.readUInt32BE()))) {
      values.push(decode(rest.subarray(0, this.#needed)) as T);
      rest = rest.subarray(this.#needed);
    }
    this.#chunks = rest.length === 0 ? [] : [rest];
    this.#length = rest.length;
    return values;
  }
}

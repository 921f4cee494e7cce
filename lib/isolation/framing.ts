// Values on a pipe: four bytes of length, then the value as V8 serialises it.

const HEADER = 4;

export function encode(value: unknown): Buffer {
  const body = process.getBuiltinModule('node:v8').serialize(value);
  const frame = Buffer.allocUnsafe(HEADER + body.length);
  frame.writeUInt32BE(body.length);
  body.copy(frame, HEADER);
  return frame;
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

    const { deserialize } = process.getBuiltinModule('node:v8');
    const values: T[] = [];
    let rest = this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks);
    while (rest.length >= (this.#needed = HEADER + (rest.length < HEADER ? 0 : rest.readUInt32BE()))) {
      values.push(deserialize(rest.subarray(HEADER, this.#needed)) as T);
      rest = rest.subarray(this.#needed);
    }
    this.#chunks = rest.length === 0 ? [] : [rest];
    this.#length = rest.length;
    return values;
  }
}

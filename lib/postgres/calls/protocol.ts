// What hosts tell each other. A frame has a head and, apart from it, a user's value, so that a value which cannot be
// read fails only its own call. Hosts of two releases share a cluster, so any change here needs a new VERSION.
import { bodyOf, cloneByPipe, encode, frameAround, readerOf } from '../../isolation/channel/framing.js';
import {
  deserialize,
  type Serialized,
  serialize,
  serializeThrown,
} from '../../isolation/serialization/serialize.js';
import { isSmallJson } from './small-json.js';

export const VERSION = 1;
export const MOST_BYTES = 16 * 1024 * 1024;
/** A body in JSON begins with this bracket, and a body from V8 with 0xff. */
const JSON_START = '['.charCodeAt(0);

/** A host that makes or takes calls. Its `id` lasts across its leases. */
export interface Endpoint {
  readonly id: string;
  readonly host: string;
  readonly address: string | null;
}

/**
 * `target` is a key, a name or a group. `isFirst` says that no earlier message which this one must follow can still
 * be returned. `isForDrainingShard` asks a shard that is stopping to take the message all the same.
 */
export type Request = [
  type: 'send' | 'call' | 'broadcast',
  serial: number,
  target: string,
  isFirst: boolean,
  isForDrainingShard: boolean,
];

/** A message that is `returned` was not begun, and never will be. */
export type Response = [type: 'reply' | 'refusal' | 'returned', serial: number];

export type Head =
  // The first frame in each direction. The caller's comes first.
  | [type: 'hello', version: number, from: Endpoint]
  | Request
  | Response
  | [type: 'cancel', serial: number]
  // `goodbye` returns every message that has had no response.
  | [type: 'ping' | 'pong' | 'goodbye'];

export interface Frame {
  readonly head: Head;
  readonly value: unknown;
  /** Whether the user's value could not be read. `value` is then the error. */
  readonly isUnreadable: boolean;
}

/** Throws for a value that cannot be cloned, or is too large. */
export function frameOf(head: Head, value?: unknown): Buffer {
  // To make and collect V8's serializers would be half the cost of a small call.
  const frame = value === undefined || isSmallJson(value) ? asJson(head, value) : asClone(head, value);
  if (frame.length <= MOST_BYTES) return frame;
  throw new RangeError(`it is too large, with ${frame.length} bytes. The limit between hosts is 16 MB.`);
}

function asJson(head: Head, value: unknown): Buffer {
  return frameAround(Buffer.from(JSON.stringify(value === undefined ? [head] : [head, value])));
}

function asClone(head: Head, value: unknown): Buffer {
  return encode(head, (head[0] === 'refusal' ? serializeThrown : serialize)(value, cloneByPipe));
}

/** Throws if not even the head can be read. */
export function readFrame(bytes: Buffer): Frame {
  const body = bodyOf(bytes);
  if (body[0] === JSON_START) {
    const [head, value] = JSON.parse(body.toString()) as [Head, unknown];
    return { head, value, isUnreadable: false };
  }
  const reader = readerOf(bytes);
  const head = reader.readValue() as Head;
  try {
    return { head, value: deserialize(...(reader.readValue() as Serialized)), isUnreadable: false };
  } catch (error) {
    return { head, value: error, isUnreadable: true };
  }
}

// The calls that are frequent enough to have binary headers (../codec.ts). All others are sent as MessagePack.
import { codecOf, type Codec } from '../codec.js';
import { dataCalls } from './data.js';
import { namespaceCalls } from './metadata.js';
import type { Call } from './table.js';

/** Derives the codecs at their first use, since most processes make few of these calls. */
export class BinaryCall {
  private argsCodec: Codec | undefined;
  private resultCodec: Codec | undefined;

  /** `code` stands for the name in a header. It is never 0, which marks a reply. */
  constructor(
    readonly code: number,
    readonly name: string,
    readonly call: Call,
  ) {}

  get args(): Codec {
    this.argsCodec ??= codecOf(this.call.args);
    return this.argsCodec;
  }

  get result(): Codec {
    this.resultCodec ??= codecOf(this.call.result);
    return this.resultCodec;
  }
}

const { read, write } = dataCalls;
const { lookup, list, fetch, create, link, remove, rename, applyAll } = namespaceCalls;
const { getattr, setattr, open, commitFile, recordWrites, append } = namespaceCalls;

/** A call's place in this list gives its code, so add only at the end. */
export const BINARY_CALLS: readonly BinaryCall[] = Object.entries<Call>({
  ...{ read, write },
  ...{ lookup, list, fetch, create, link, remove, rename, applyAll },
  ...{ getattr, setattr, open, commitFile, recordWrites, append },
}).map(([name, call], index) => new BinaryCall(index + 1, name, call));

const byCall = new Map(BINARY_CALLS.map((binary) => [binary.call, binary]));

export function binaryCallWithCode(code: number): BinaryCall | undefined {
  return BINARY_CALLS[code - 1];
}

/** Returns undefined for a row of a table whose headers are MessagePack. */
export function binaryCallOf(call: Call): BinaryCall | undefined {
  return byCall.get(call);
}

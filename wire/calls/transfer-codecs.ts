// The binary headers of `read` and `write`. These two calls are so frequent that MessagePack and zod would cost more
// than the transfer of a block. Each `decode` must check what the call's schema in data.ts says.
import { NATURAL_BYTES, U32_BYTES, type Codec, type HeaderWriter } from '../binary.js';
import { MAX_PAYLOAD_BYTES } from '../frames.js';
import { dataCalls, MAX_OBJECT_BYTES, type DataCalls, type ObjectAccess, type ObjectStatus } from './data.js';
import type { Args, Call } from './table.js';

export interface BinaryCall<A = unknown, R = unknown> {
  name: string;
  /** Stands for the name in the header. It is never 0, which marks a reply. */
  code: number;
  args: Codec<A>;
  result: Codec<R>;
}

// The bits of a request's first byte.
const MUST_EXIST = 1;
const HAS_OTHER_COPY = 2;
const STREAM = 4;
const APPENDED = 8;
const HAS_LABEL = 16;

const ACCESS_BYTES = 1 + 5 * NATURAL_BYTES;

function writeAccess(args: ObjectAccess, flags: number, writer: HeaderWriter): HeaderWriter {
  writer.u8(flags | (args.mustExist ? MUST_EXIST : 0) | (args.hasOtherCopy ? HAS_OTHER_COPY : 0));
  return writer
    .natural(args.ino)
    .natural(args.object)
    .natural(args.generation)
    .natural(args.uid)
    .natural(args.minVersion);
}

const readArgs: Codec<Args<DataCalls, 'read'>> = {
  byteLength: () => ACCESS_BYTES + 2 * NATURAL_BYTES,
  encode(args, writer) {
    writeAccess(args, args.stream ? STREAM : 0, writer)
      .natural(args.offset)
      .natural(args.length);
  },
  decode(reader) {
    const flags = reader.u8();
    return {
      ino: reader.natural('ino'),
      object: reader.natural('object'),
      generation: reader.natural('generation'),
      uid: reader.natural('uid'),
      minVersion: reader.natural('minVersion'),
      mustExist: (flags & MUST_EXIST) !== 0,
      hasOtherCopy: (flags & HAS_OTHER_COPY) !== 0,
      offset: reader.natural('offset', MAX_OBJECT_BYTES),
      length: reader.natural('length', MAX_PAYLOAD_BYTES),
      stream: (flags & STREAM) !== 0,
    };
  },
};

const checksums: Codec<Buffer> = {
  byteLength: ({ length }) => U32_BYTES + length,
  encode: (value, writer) => void writer.bytes(value),
  decode: (reader) => reader.bytes(),
};

const writeArgs: Codec<Args<DataCalls, 'write'>> = {
  byteLength: ({ checksums, label }) =>
    ACCESS_BYTES + 5 * NATURAL_BYTES + U32_BYTES + checksums.length + (label ? U32_BYTES + label.length : 0),
  encode(args, writer) {
    writeAccess(args, (args.appended ? APPENDED : 0) | (args.label ? HAS_LABEL : 0), writer);
    writer.natural(args.trimSeq).natural(args.version).natural(args.fileEnd).natural(args.degradedFrom);
    writer.natural(args.offset).bytes(args.checksums);
    if (args.label) writer.bytes(args.label);
  },
  decode(reader) {
    const flags = reader.u8();
    return {
      ino: reader.natural('ino'),
      object: reader.natural('object'),
      generation: reader.natural('generation'),
      uid: reader.natural('uid'),
      minVersion: reader.natural('minVersion'),
      mustExist: (flags & MUST_EXIST) !== 0,
      hasOtherCopy: (flags & HAS_OTHER_COPY) !== 0,
      trimSeq: reader.natural('trimSeq'),
      version: reader.natural('version'),
      fileEnd: reader.natural('fileEnd'),
      degradedFrom: reader.natural('degradedFrom'),
      offset: reader.natural('offset', MAX_OBJECT_BYTES),
      checksums: reader.bytes(),
      label: flags & HAS_LABEL ? reader.bytes() : null,
      appended: (flags & APPENDED) !== 0,
    };
  },
};

const status: Codec<ObjectStatus> = {
  byteLength: () => 1 + 4 * NATURAL_BYTES,
  encode({ written, allocatedBytes, version, powerLossCount, truncatedSeq }, writer) {
    writer.u8(Number(written)).natural(allocatedBytes).natural(version).natural(powerLossCount).natural(truncatedSeq);
  },
  decode: (reader) => ({
    written: reader.u8() !== 0,
    allocatedBytes: reader.natural('allocatedBytes'),
    version: reader.natural('version'),
    powerLossCount: reader.natural('powerLossCount'),
    truncatedSeq: reader.natural('truncatedSeq'),
  }),
};

const READ: BinaryCall<Args<DataCalls, 'read'>, Buffer> = { name: 'read', code: 1, args: readArgs, result: checksums };
const WRITE: BinaryCall<Args<DataCalls, 'write'>, ObjectStatus> = {
  name: 'write',
  code: 2,
  args: writeArgs,
  result: status,
};

export function binaryCallWithCode(code: number): BinaryCall | undefined {
  if (code === READ.code) return READ;
  return code === WRITE.code ? WRITE : undefined;
}

/** Returns undefined for a row of a table whose headers are MessagePack. */
export function binaryCallOf(call: Call): BinaryCall | undefined {
  if (call === dataCalls.read) return READ;
  return call === dataCalls.write ? WRITE : undefined;
}

// The file format of a dump. All numbers are big-endian.
//
//     header   "motleyfs dump\n", u32 version
//     entry    u16 key length, u32 value length, the key in Latin-1, the value       (in key order)
//     trailer  u16 0, u32 0, u64 number of entries, SHA-256 of all the bytes before it
import { createHash } from 'node:crypto';
import { MAX_COMMIT_BYTES, type Entry } from './contract.js';
import { MAX_KEY_LENGTH } from './limits.js';

const MAGIC = Buffer.from('motleyfs dump\n');
const VERSION = 1;
const VERSION_BYTES = 4;
const KEY_LENGTH_BYTES = 2;
const VALUE_LENGTH_BYTES = 4;
const LENGTHS_BYTES = KEY_LENGTH_BYTES + VALUE_LENGTH_BYTES;
const COUNT_BYTES = 8;
const DIGEST_BYTES = 32;

export async function* encodeDump(pages: AsyncIterable<Entry[]>): AsyncGenerator<Buffer> {
  const hash = createHash('sha256');
  const hashed = (...pieces: Buffer[]): Buffer => {
    const bytes = Buffer.concat(pieces);
    hash.update(bytes);
    return bytes;
  };
  const version = Buffer.alloc(VERSION_BYTES);
  version.writeUInt32BE(VERSION);
  yield hashed(MAGIC, version);
  let count = 0;
  for await (const page of pages) {
    count += page.length;
    if (page.length > 0) yield hashed(...page.flatMap((entry) => [entryHead(entry), entry.value]));
  }
  const trailer = Buffer.alloc(LENGTHS_BYTES + COUNT_BYTES);
  trailer.writeBigUInt64BE(BigInt(count), LENGTHS_BYTES);
  yield hashed(trailer);
  yield hash.digest();
}

function entryHead({ key, value }: Entry): Buffer {
  const head = Buffer.allocUnsafe(LENGTHS_BYTES + key.length);
  head.writeUInt16BE(key.length);
  head.writeUInt32BE(value.length, KEY_LENGTH_BYTES);
  head.write(key, LENGTHS_BYTES, 'latin1');
  return head;
}

/** The checksum comes last, so trust the entries only once the generator has ended without an error. */
export async function* decodeDump(chunks: AsyncIterable<Buffer>): AsyncGenerator<Entry> {
  const input = new HashingReader(chunks[Symbol.asyncIterator]());
  try {
    await readHeader(input);
    let count = 0;
    for (let previousKey = ''; ; count++) {
      const lengths = await input.take(LENGTHS_BYTES);
      const keyLength = lengths.readUInt16BE();
      const valueBytes = lengths.readUInt32BE(KEY_LENGTH_BYTES);
      if (keyLength === 0 && valueBytes === 0) break;
      const possible = keyLength <= MAX_KEY_LENGTH && valueBytes > 0 && keyLength + valueBytes <= MAX_COMMIT_BYTES;
      if (!possible) throw damagedError(`entry ${count + 1} has an impossible length`);
      const bytes = await input.take(keyLength + valueBytes);
      const key = bytes.toString('latin1', 0, keyLength);
      if (key <= previousKey || key.includes('\0')) throw damagedError(`entry ${count + 1} has an impossible key`);
      previousKey = key;
      yield { key, value: bytes.subarray(keyLength) };
    }
    await readTrailer(input, count);
  } finally {
    await input.close();
  }
}

async function readHeader(input: HashingReader): Promise<void> {
  const isDump = (await input.has(MAGIC.length)) && (await input.take(MAGIC.length)).equals(MAGIC);
  if (!isDump) throw new Error('this is not a dump of a motleyfs store; make one with `motley store dump`');
  const version = (await input.take(VERSION_BYTES)).readUInt32BE();
  if (version === VERSION) return;
  throw new Error(`the dump has format version ${version}, and this motleyfs reads version ${VERSION}`);
}

async function readTrailer(input: HashingReader, count: number): Promise<void> {
  const stated = (await input.take(COUNT_BYTES)).readBigUInt64BE();
  if (stated !== BigInt(count)) throw damagedError(`it has ${count} entries and should have ${stated}`);
  const digest = input.hash.copy().digest();
  if (!digest.equals(await input.take(DIGEST_BYTES))) throw damagedError('its checksum is wrong');
  if (await input.has(1)) throw damagedError('bytes follow its end');
}

function damagedError(how: string): Error {
  return new Error(`the dump is damaged: ${how}; use another copy`);
}

/** Splits a stream into pieces of given sizes, and hashes what it has handed out. */
class HashingReader {
  readonly hash = createHash('sha256');
  private buffered: Buffer = Buffer.alloc(0);

  constructor(private readonly chunks: AsyncIterator<Buffer>) {}

  async has(bytes: number): Promise<boolean> {
    while (this.buffered.length < bytes) {
      const next = await this.chunks.next();
      if (next.done) return false;
      this.buffered = Buffer.concat([this.buffered, next.value]);
    }
    return true;
  }

  async take(bytes: number): Promise<Buffer> {
    if (this.buffered.length < bytes && !(await this.has(bytes))) throw damagedError('it ends too early');
    const piece = this.buffered.subarray(0, bytes);
    this.buffered = this.buffered.subarray(bytes);
    this.hash.update(piece);
    return piece;
  }

  async close(): Promise<void> {
    await this.chunks.return?.();
  }
}

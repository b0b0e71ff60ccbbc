// Reads from a file's objects. Each function makes a single attempt: call it inside `PlacedFile.withLayoutRetry`.
import { firstBytes, skipBytes } from '../../../base/buffers.js';
import { FsError } from '../../../base/errno.js';
import { Join, settleAll, type Receiver } from '../../../base/timing.js';
import { at } from '../../../policy/assert.js';
import type { Range, Span, StoredObject } from '../../../policy/layout/file-layout.js';
import { columnsOf, goodCopiesOf, spansOf, toFileOffset, toObjectOffset } from '../../../policy/layout/file-layout.js';
import { BLOCK_BYTES } from '../../../policy/layout/layout.js';
import { MAX_OBJECT_BYTES, type ObjectAccess } from '../../../wire/calls/data.js';
import {
  CHECKSUM_BYTES,
  checksumListBytes,
  checksumsOf,
  differingBlocks,
  hasChecksums,
} from '../../../wire/checksums.js';
import type { FileState } from '../../../wire/model/inode.js';
import { onAnyCopy } from './copies.js';
import type { FileIo } from './file-io.js';

export interface ReadOptions {
  uid: number;
  /** A hint to the data servers that the bytes after this range will be read too. */
  stream: boolean;
}

/** Returns the slices of `data` that belong to the span. `data` starts at `offset` in the file. */
export function piecesOf({ pieces }: Span, data: Buffer, offset: number): Buffer[] {
  if (pieces[0]?.length === data.length) return [data];
  return pieces.map((piece) => data.subarray(piece.offset - offset, piece.offset - offset + piece.length));
}

/** Fills `into` with whole blocks, from all their servers at once, and verifies each block's checksum. */
export function readBlocks(
  file: FileIo,
  state: FileState,
  offset: number,
  into: Buffer,
  options: ReadOptions,
): Promise<unknown> {
  const spans = spansOf(state.layout, offset, into.length);
  return settleAll(spans.map((span) => readSpan(file, state, span, piecesOf(span, into, offset), options)));
}

/** The first try to read a span, from its cheapest copy. If that does not give good data, `readSpan` takes over. */
class SpanRead implements Receiver<Buffer> {
  private readonly copies: StoredObject[];

  constructor(
    private readonly file: FileIo,
    private readonly state: FileState,
    private readonly span: Span,
    private readonly pieces: Buffer[],
    private readonly options: ReadOptions,
    private readonly receiver: Receiver<void>,
  ) {
    this.copies = copiesToRead(file, state, span);
  }

  start(): void {
    const { file, copies, span } = this;
    const { uid, stream } = this.options;
    const [copy] = copies;
    if (!copy) return this.recover(undefined);
    const access = file.accessTo(copy, this.state, uid, copies.length > 1);
    const { ino, object, generation, mustExist, minVersion, hasOtherCopy } = access;
    // prettier-ignore
    const args = {
      ino, object, generation, uid, mustExist, minVersion, hasOtherCopy,
      offset: Math.min(span.offset, MAX_OBJECT_BYTES), length: span.length, stream,
    };
    file.servers.startRead(copy.server, args, this.pieces, this);
  }

  resolve(checksums: Buffer): void {
    const { pieces } = this;
    const isWhole = pieces.length === 1 && checksums.length === checksumListBytes(this.span.length);
    const isIntact = isWhole
      ? hasChecksums(at(pieces, 0), checksums)
      : verifyReply(checksums, pieces, this.span.length).length === 0;
    if (isIntact) this.receiver.resolve();
    else this.recover(undefined);
  }

  reject(error: unknown): void {
    this.recover({ error });
  }

  private recover(failure: { error: unknown } | undefined): void {
    const { file, state, span, pieces, options, copies, receiver } = this;
    readSpan(file, state, span, pieces, options, copies, failure).then(
      () => receiver.resolve(),
      (error) => receiver.reject(error),
    );
  }
}

/** Like `readBlocks`, with less work in the common case. `into` must not be empty. */
export function startRead(
  file: FileIo,
  state: FileState,
  offset: number,
  into: Buffer,
  options: ReadOptions,
  receiver: Receiver<void>,
): void {
  const spans = spansOf(state.layout, offset, into.length);
  const all = spans.length === 1 ? receiver : new Join(spans.length, receiver);
  for (const span of spans) new SpanRead(file, state, span, piecesOf(span, into, offset), options, all).start();
}

function copiesToRead({ servers }: FileIo, { layout }: FileState, span: Span): StoredObject[] {
  return servers.sortByReadCost(goodCopiesOf(layout, span.stripe), span.length);
}

/** `firstFailure` is how the first of `copies` has just failed, which is then not asked again. */
function readSpan(
  file: FileIo,
  state: FileState,
  span: Span,
  pieces: Buffer[],
  { uid, stream }: ReadOptions,
  copies = copiesToRead(file, state, span),
  firstFailure?: { error: unknown },
): Promise<void> {
  return onAnyCopy(file, state, copies, uid, async (copy, access) => {
    if (firstFailure && copy === copies[0]) throw firstFailure.error;
    const badBlocks = await readCopy(file, copy, { ...access, stream }, span, pieces);
    for (const index of badBlocks) {
      const block = firstBytes(skipBytes(pieces, index * BLOCK_BYTES), BLOCK_BYTES);
      await repairBlock(file, state, { copy, access, offset: span.offset + index * BLOCK_BYTES }, copies, block);
    }
  });
}

/** Reads a range of one object into `pieces`, and returns the indexes of the blocks that fail their checksums. */
async function readCopy(
  file: FileIo,
  copy: StoredObject,
  access: ObjectAccess & { stream: boolean },
  { offset, length }: Range,
  pieces: Buffer[],
): Promise<number[]> {
  const args = { ...access, offset: Math.min(offset, MAX_OBJECT_BYTES), length };
  return verifyReply(await file.servers.read(copy.server, args, pieces), pieces, length);
}

/** Returns the indexes of the blocks that fail their checksums, and fills in what the reply has left out. */
function verifyReply(checksums: Buffer, pieces: Buffer[], length: number): number[] {
  const storedBytes = (checksums.length / CHECKSUM_BYTES) * BLOCK_BYTES;
  if (storedBytes === length) return differingBlocks(checksums, checksumsOf(pieces));
  // The reply stops where the object ends. The rest of the range is a hole.
  for (const rest of skipBytes(pieces, storedBytes)) rest.fill(0);
  return differingBlocks(checksums, checksumsOf(firstBytes(pieces, storedBytes)));
}

/**
 * Fills `block` from another copy after it has failed its checksum, and repairs the bad copy with that data. If no
 * other copy has the block, the bad copy is read once more, in case the network caused the mismatch.
 */
async function repairBlock(
  file: FileIo,
  state: FileState,
  bad: { copy: StoredObject; access: ObjectAccess; offset: number },
  copies: StoredObject[],
  block: Buffer[],
): Promise<void> {
  const { copy, access, offset } = bad;
  const mismatch = new FsError(
    'EBADMSG',
    `${copy.server}: the block at ${offset} of object ${copy.id} fails its checksum`,
  );
  let failure = mismatch;
  const otherCopies = copies.filter((other) => other !== copy);
  for (const source of [...otherCopies, copy]) {
    const sourceAccess = { ...file.accessTo(source, state, access.uid, access.hasOtherCopy), stream: false };
    try {
      const badBlocks = await readCopy(file, source, sourceAccess, { offset, length: BLOCK_BYTES }, block);
      if (badBlocks.length > 0) continue;
    } catch (error) {
      // A source that is unreachable or fenced is worth waiting for, so its error goes to the retry loop. Any other
      // error is dropped, because the damage of one copy must not get a different copy marked stale.
      if (error instanceof FsError && ['ERETRY', 'ESTALE'].includes(error.code)) failure = error;
      continue;
    }
    if (source === copy) return;
    file.logError(mismatch, 'a block is damaged; it is repaired from the other copy');
    await file.servers
      .call(copy.server, 'repairBlock', { ...access, offset, checksums: checksumsOf(block) }, { send: block })
      .catch(() => {
        // The read has its data. The next read or the scrub finds the bad block again.
      });
    return;
  }
  throw failure;
}

/** Returns the first file offset at or after `offset` that is in a hole, or that has data. Infinity means none. */
export async function seek(
  file: FileIo,
  state: FileState,
  offset: number,
  wanted: 'hole' | 'data',
  uid: number,
): Promise<number> {
  const columns = columnsOf(state.layout).filter(({ regionEnd }) => regionEnd > offset);
  const fileOffsets = columns.map(async (column) => {
    const args = { offset: toObjectOffset(column, offset), hole: wanted === 'hole' };
    const copies = file.servers.sortByReadCost(goodCopiesOf(state.layout, column.stripe), 0);
    const objectOffset = await onAnyCopy(file, state, copies, uid, ({ server }, access) =>
      file.servers.call(server, 'seek', { ...access, ...args }),
    );
    if (objectOffset === null) return Infinity;
    // The offset may belong to a later region that shares the object. That region's own column finds it.
    return toFileOffset(column, objectOffset) ?? Infinity;
  });
  return Math.min(...(await settleAll(fileOffsets)));
}

import { firstBytes, skipBytes } from '../../../base/buffers.js';
import { FsError } from '../../../base/errno.js';
import { settleAll } from '../../../base/timing.js';
import type { Span, StoredObject } from '../../../policy/file-layout.js';
import { columnsOf, goodCopiesOf, spansOf, toFileOffset, toObjectOffset } from '../../../policy/file-layout.js';
import { BLOCK_BYTES } from '../../../policy/layout.js';
import { MAX_OBJECT_BYTES, type ObjectAccess } from '../../../wire/calls/data.js';
import { CHECKSUM_BYTES, checksumsOf, differingBlocks } from '../../../wire/checksums.js';
import type { FileState } from '../../../wire/model/inode.js';
import { onAnyCopy } from './copies.js';
import { logFileError } from './failures.js';
import type { PlacedFile } from './placed-file.js';

export interface ReadOptions {
  uid: number;
  /** Whether what follows will be read too. */
  stream: boolean;
}

/** The parts of `data`, which starts at `offset` in the file, that belong to the span. */
export function piecesOf({ pieces }: Span, data: Buffer, offset: number): Buffer[] {
  return pieces.map((piece) =>
    piece.length === data.length ? data : data.subarray(piece.offset - offset, piece.offset - offset + piece.length),
  );
}

/** Fills `into` with whole blocks, from all their servers at once, and checks each against its sum. */
export function readBlocks(
  file: PlacedFile,
  state: FileState,
  offset: number,
  into: Buffer,
  reader: ReadOptions,
): Promise<unknown> {
  return settleAll(
    spansOf(state.layout, offset, into.length).map((span) =>
      readSpan(file, state, span, piecesOf(span, into, offset), reader),
    ),
  );
}

function readSpan(
  file: PlacedFile,
  state: FileState,
  span: Span,
  pieces: Buffer[],
  { uid, stream }: ReadOptions,
): Promise<void> {
  const copies = file.parts.servers.sortByReadCost(goodCopiesOf(state.layout, span.stripe), span.length);
  return onAnyCopy(file, state, copies, uid, async (copy, access) => {
    for (const index of await readCopy(file, copy, { ...access, stream }, span, pieces)) {
      const block = firstBytes(skipBytes(pieces, index * BLOCK_BYTES), BLOCK_BYTES);
      await repairBlock(file, state, { copy, access, offset: span.offset + index * BLOCK_BYTES }, copies, block);
    }
  });
}

/** Returns the indexes of the blocks that fail their checksums. */
async function readCopy(
  file: PlacedFile,
  copy: StoredObject,
  access: ObjectAccess & { stream: boolean },
  { offset, length }: { offset: number; length: number },
  pieces: Buffer[],
): Promise<number[]> {
  const args = { ...access, offset: Math.min(offset, MAX_OBJECT_BYTES), length };
  const checksums = await file.parts.servers.read(copy.server, args, pieces, access.hasOtherCopy);
  const storedBytes = (checksums.length / CHECKSUM_BYTES) * BLOCK_BYTES;
  if (storedBytes === length) return differingBlocks(checksums, checksumsOf(pieces));
  for (const rest of skipBytes(pieces, storedBytes)) rest.fill(0);
  return differingBlocks(checksums, checksumsOf(firstBytes(pieces, storedBytes)));
}

/** Reads a bad block from another copy and mends it. Last it tries the same copy again, in case the network was at fault. */
async function repairBlock(
  file: PlacedFile,
  state: FileState,
  bad: { copy: StoredObject; access: ObjectAccess; offset: number },
  copies: StoredObject[],
  block: Buffer[],
): Promise<void> {
  const { copy, access, offset } = bad;
  let failure = new FsError(
    'EBADMSG',
    `${copy.server}: the block at ${offset} of object ${copy.id} fails its checksum`,
  );
  const cause = failure;
  for (const other of [...copies.filter((candidate) => candidate !== copy), copy]) {
    const otherAccess = { ...file.accessTo(other, state, access.uid, access.hasOtherCopy), stream: false };
    try {
      if ((await readCopy(file, other, otherAccess, { offset, length: BLOCK_BYTES }, block)).length > 0) continue;
    } catch (error) {
      // Another copy's damage is no reason to give this one up, but one that is away is worth waiting for.
      if (error instanceof FsError && ['ERETRY', 'ESTALE'].includes(error.code)) failure = error;
      continue;
    }
    if (other === copy) return;
    logFileError(file, cause, 'a block is damaged; it is mended from the other copy');
    // If mending fails, the next read or the scrub meets the block again.
    await file.parts.servers
      .call(copy.server, 'repairBlock', { ...access, offset, checksums: checksumsOf(block) }, { send: block })
      .catch(() => {});
    return;
  }
  throw failure;
}

/** The first offset from `offset` on that is in a hole, or that has data. Infinity if there is no more data. */
export async function seek(
  file: PlacedFile,
  state: FileState,
  offset: number,
  hole: boolean,
  uid: number,
): Promise<number> {
  const lanes = columnsOf(state.layout).filter(({ regionEnd }) => regionEnd > offset);
  const found = lanes.map(async (lane) => {
    const from = toObjectOffset(lane, offset);
    const copies = file.parts.servers.sortByReadCost(goodCopiesOf(state.layout, lane.stripe), 0);
    const at = await onAnyCopy(file, state, copies, uid, ({ server }, access) =>
      file.parts.servers.call(server, 'seek', { ...access, offset: from, hole }),
    );
    return (at === null ? undefined : toFileOffset(lane, at)) ?? Infinity;
  });
  return Math.min(...(await settleAll(found)));
}

import { goodCopiesOf, lanesOf, spansOf, toFileOffset, toObjectOffset } from '../../../policy/file-layout.js';
import type { Span, StoredObject } from '../../../policy/file-layout.js';
import { BLOCK_BYTES } from '../../../policy/layout.js';
import { firstBytes, skipBytes } from '../../../wire/base/buffers.js';
import { settleAll } from '../../../wire/base/timing.js';
import { MAX_OBJECT_BYTES, type ObjectAccess } from '../../../wire/calls/data.js';
import { differingBlocks, SUM_BYTES, sumsOf } from '../../../wire/checksums.js';
import { FsError } from '../../../wire/errno.js';
import type { FileState } from '../../../wire/model/inode.js';
import { onAnyCopy } from './copies.js';
import { report } from './failures.js';
import type { PlacedFile } from './placed-file.js';

export interface Reader {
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
  reader: Reader,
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
  { uid, stream }: Reader,
): Promise<void> {
  const copies = file.parts.servers.byCost(goodCopiesOf(state.layout, span.stripe), span.length);
  return onAnyCopy(file, state, copies, uid, async (copy, access) => {
    for (const index of await readCopy(file, copy, { ...access, stream }, span, pieces)) {
      const block = firstBytes(skipBytes(pieces, index * BLOCK_BYTES), BLOCK_BYTES);
      await replaceBlock(file, state, { copy, access, offset: span.offset + index * BLOCK_BYTES }, copies, block);
    }
  });
}

/** Returns the indexes of the blocks that fail their sums. */
async function readCopy(
  file: PlacedFile,
  copy: StoredObject,
  access: ObjectAccess & { stream: boolean },
  { offset, length }: { offset: number; length: number },
  pieces: Buffer[],
): Promise<number[]> {
  const args = { ...access, offset: Math.min(offset, MAX_OBJECT_BYTES), length };
  const sums = await file.parts.servers.read(copy.server, args, pieces, access.mirrored);
  const storedBytes = (sums.length / SUM_BYTES) * BLOCK_BYTES;
  if (storedBytes === length) return differingBlocks(sums, sumsOf(pieces));
  for (const rest of skipBytes(pieces, storedBytes)) rest.fill(0);
  return differingBlocks(sums, sumsOf(firstBytes(pieces, storedBytes)));
}

/** Reads a bad block from the other copy and mends it; with one copy, reads it again in case the network was at fault. */
export async function replaceBlock(
  file: PlacedFile,
  state: FileState,
  bad: { copy: StoredObject; access: ObjectAccess; offset: number },
  copies: StoredObject[],
  block: Buffer[],
): Promise<void> {
  const { copy, access, offset } = bad;
  const other = copies.find((candidate) => candidate !== copy) ?? copy;
  const otherAccess = { ...file.access(other, state, access.uid, false), mirrored: access.mirrored, stream: false };
  const cause = new FsError(
    'EBADMSG',
    `${copy.server}: the block at ${offset} of object ${copy.id} fails its checksum`,
  );
  const stillBad = await readCopy(file, other, otherAccess, { offset, length: BLOCK_BYTES }, block).catch(
    (error: unknown) => {
      // The other copy's damage is no reason to give this one up.
      throw error instanceof FsError && ['ERETRY', 'ESTALE'].includes(error.code) ? error : cause;
    },
  );
  if (stillBad.length > 0) throw cause;
  if (other === copy) return;
  report(file, cause, 'a block is damaged; it is mended from the other copy');
  await file.parts.servers
    .call(copy.server, 'mend', { ...access, offset, sums: sumsOf(block) }, { send: block })
    .catch(() => {});
}

/** The first offset from `offset` on that is in a hole, or that has data. Infinity if there is no more data. */
export async function seek(
  file: PlacedFile,
  state: FileState,
  offset: number,
  hole: boolean,
  uid: number,
): Promise<number> {
  const lanes = lanesOf(state.layout).filter(({ regionEnd }) => regionEnd > offset);
  const found = lanes.map(async (lane) => {
    const from = toObjectOffset(lane, offset);
    const copies = file.parts.servers.byCost(goodCopiesOf(state.layout, lane.stripe), 0);
    const at = await onAnyCopy(file, state, copies, uid, ({ server }, access) =>
      file.parts.servers.call(server, 'seek', { ...access, offset: from, hole }),
    );
    return (at === null ? undefined : toFileOffset(lane, at)) ?? Infinity;
  });
  return Math.min(...(await settleAll(found)));
}

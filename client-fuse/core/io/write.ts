// Changes a file's objects, on all their servers at once. Each function makes a single attempt: call it inside
// `PlacedFile.withLayoutRetry`.
import { FsError } from '../../../base/errno.js';
import { Join, received, settleAll, type Receiver } from '../../../base/timing.js';
import { at, required } from '../../../policy/assert.js';
import type { Range, Span, StoredObject } from '../../../policy/layout/file-layout.js';
import { columnRange, columnsOf, goodCopiesOf, objectLengths, spansOf } from '../../../policy/layout/file-layout.js';
import { MAX_OBJECT_BYTES, type HeaderUpdate, type ObjectAccess, type ObjectStatus } from '../../../wire/calls/data.js';
import { checksumsOf } from '../../../wire/checksums.js';
import type { FileState } from '../../../wire/model/inode.js';
import { EveryCopy, goodCopySets, onEveryCopy } from './copies.js';
import { ROOT_UID, type FileIo } from './file-io.js';
import { piecesOf } from './read.js';

/** An object's confirmation that it has stored its part of a write. */
export interface WriteReceipt {
  /** The object's id. */
  id: number;
  /** The last truncation that the object had applied before the write. */
  truncatedSeq: number;
  /** The file offset at which the object's part of the write ends. */
  end: number;
}

export type FallocateCall = 'punch' | 'allocate';

/**
 * Returns a lower bound on the file's size in `state`. The cached size counts only if it follows the same truncation.
 */
function knownSize(file: FileIo, state: FileState): number {
  return file.state.trimSeq === state.trimSeq ? file.attr.size : 0;
}

/** The bytes of one write, and how they are to be stored. */
export interface RangeWrite {
  offset: number;
  data: Buffer;
  uid: number;
  /** The write fails with ECANCELED if an object has seen a later truncation than the state that it is sent under. */
  appended: boolean;
  /** Gets a receipt from each object that has stored its part. */
  receipts: WriteReceipt[];
}

class SpanWrite extends EveryCopy {
  private readonly pieces: Buffer[];
  private readonly checksums: Buffer;

  constructor(
    file: FileIo,
    state: FileState,
    private readonly write: RangeWrite,
    private readonly span: Span,
    private readonly stampFor: (copy: StoredObject) => HeaderUpdate,
    receiver: Receiver<void>,
  ) {
    super(file, state, goodCopiesOf(state.layout, span.stripe), 'change', receiver);
    this.pieces = piecesOf(span, write.data, write.offset);
    this.checksums = checksumsOf(this.pieces, span.offset);
  }

  override onReply(copy: StoredObject, status: ObjectStatus): void {
    const { offset, length } = at(this.span.pieces, this.span.pieces.length - 1);
    this.file.stamper.recordLabelled(copy, this.state.generation);
    this.write.receipts.push({ id: copy.id, truncatedSeq: status.truncatedSeq, end: offset + length });
    super.onReply(copy, status);
  }

  protected send(copy: StoredObject, access: ObjectAccess, reply: Receiver<ObjectStatus>): void {
    const { ino, object, generation, uid, mustExist, minVersion, hasOtherCopy } = access;
    const { trimSeq, version, fileEnd, degradedFrom, label } = this.stampFor(copy);
    const { span, checksums, write } = this;
    // Spreading the objects would take longer than all the rest of this function.
    // prettier-ignore
    const args = {
      ino, object, generation, uid, mustExist, minVersion, hasOtherCopy,
      trimSeq, version, fileEnd, degradedFrom, label,
      offset: span.offset, checksums, appended: write.appended,
    };
    this.file.servers.startWrite(copy.server, args, this.pieces, reply);
  }
}

/** Splits a write, which must not be empty, into one span for each stripe, and sends each to all its good copies. */
export function startWrite(file: FileIo, state: FileState, write: RangeWrite, receiver: Receiver<void>): void {
  const { offset, data } = write;
  const stampFor = file.stamper.forChange(state, Math.max(offset + data.length, knownSize(file, state)));
  const spans = spansOf(state.layout, offset, data.length);
  for (const span of spans)
    if (span.offset + span.length > MAX_OBJECT_BYTES) return receiver.reject(new FsError('EFBIG'));
  const all = spans.length === 1 ? receiver : new Join(spans.length, receiver);
  for (const span of spans) new SpanWrite(file, state, write, span, stampFor, all).start(write.uid);
}

/** Like `startWrite`, and returns the receipts. */
export async function writeRange(
  file: FileIo,
  state: FileState,
  offset: number,
  data: Buffer,
  uid: number,
  appended: boolean,
): Promise<WriteReceipt[]> {
  const receipts: WriteReceipt[] = [];
  await received<void>((receiver) => startWrite(file, state, { offset, data, uid, appended, receipts }, receiver));
  return receipts;
}

/** Punches a hole in a range of the file, or allocates the range. The file is at least `minSize` long afterwards. */
export async function fallocateRange(
  file: FileIo,
  state: FileState,
  call: FallocateCall,
  range: Range,
  minSize: number,
  uid: number,
): Promise<void> {
  const { layout } = state;
  const stampFor = file.stamper.forChange(state, Math.max(minSize, knownSize(file, state)));
  const objectRanges = columnsOf(layout)
    .map((column) => ({ stripe: column.stripe, ...columnRange(column, range.offset, range.offset + range.length) }))
    .filter(({ length }) => length > 0);
  if (call === 'allocate' && objectRanges.some(({ offset, length }) => offset + length > MAX_OBJECT_BYTES))
    throw new FsError('EFBIG');
  const changes = objectRanges
    .filter(({ offset }) => offset < MAX_OBJECT_BYTES)
    .map(({ stripe, offset, length }) =>
      onEveryCopy(file, state, goodCopiesOf(layout, stripe), uid, (copy, access) =>
        file.servers.call(copy.server, call, { ...access, ...stampFor(copy), offset, length }),
      ),
    );
  await settleAll(changes);
}

/** Truncates each object to its length in a file of `size` bytes. An object applies each truncation only once. */
export async function truncateObjects(file: FileIo, state: FileState, size: number): Promise<void> {
  const lengths = objectLengths(state.layout, size);
  const stampFor = file.stamper.forChange(state, size);
  const truncate = (copy: StoredObject, access: ObjectAccess): Promise<ObjectStatus> => {
    const length = required(lengths.get(copy), "the object's length");
    return file.servers.call(copy.server, 'truncate', { ...access, ...stampFor(copy), length });
  };
  await settleAll(goodCopySets(state.layout).map((copies) => onEveryCopy(file, state, copies, ROOT_UID, truncate)));
}

/**
 * Syncs every object that is known to exist, which includes those that other clients have written and closed. It skips
 * the objects whose ids are in `synced`, and adds the ids of those that it syncs.
 */
export async function syncObjects(file: FileIo, state: FileState, uid: number, synced: Set<number>): Promise<void> {
  const needsSync = (copy: StoredObject): boolean => !synced.has(copy.id) && file.accessTo(copy, state, uid).mustExist;
  const sync = ({ server }: StoredObject, access: ObjectAccess): Promise<ObjectStatus> =>
    file.servers.call(server, 'sync', access);
  const sets = goodCopySets(state.layout).filter((copies) => copies.some(needsSync));
  await settleAll(sets.map((copies) => onEveryCopy(file, state, copies, uid, sync, 'sync')));
  for (const { id } of sets.flat()) synced.add(id);
}

/** Makes the objects refuse requests from generations before that of `state`. */
export async function fenceObjects(file: FileIo, state: FileState): Promise<void> {
  const fence = ({ server }: StoredObject, access: ObjectAccess): Promise<ObjectStatus> =>
    file.servers.call(server, 'fence', access);
  const sets = goodCopySets(state.layout);
  await settleAll(sets.map((copies) => onEveryCopy(file, state, copies, ROOT_UID, fence, 'sync')));
}

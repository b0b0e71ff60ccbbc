import { FsError } from '../../../base/errno.js';
import { settleAll } from '../../../base/timing.js';
import type { Range, StoredObject } from '../../../policy/file-layout.js';
import { columnRange, columnsOf, goodCopiesOf, spansOf } from '../../../policy/file-layout.js';
import { MAX_OBJECT_BYTES, type ObjectAccess, type ObjectStatus } from '../../../wire/calls/data.js';
import { checksumsOf } from '../../../wire/checksums.js';
import type { FileState } from '../../../wire/model/inode.js';
import { goodCopySets, onEveryCopy } from './copies.js';
import type { PlacedFile } from './placed-file.js';
import { piecesOf } from './read.js';
import type { WriteReceipt } from './stored-ends.js';

/** One attempt each at a change of a file's objects, on all their servers at once. */

/** A size is evidence only together with the truncation that it follows. */
function knownSize(file: PlacedFile, state: FileState): number {
  return file.state.trimSeq === state.trimSeq ? file.attr.size : 0;
}

export async function writeRange(
  file: PlacedFile,
  state: FileState,
  offset: number,
  data: Buffer,
  uid: number,
  appended: boolean,
): Promise<WriteReceipt[]> {
  const landings: WriteReceipt[] = [];
  const { layout, generation } = state;
  const evidence = file.stamper.forChange(state, Math.max(offset + data.length, knownSize(file, state)));
  const spans = spansOf(layout, offset, data.length);
  if (spans.some((span) => span.offset + span.length > MAX_OBJECT_BYTES)) throw new FsError('EFBIG');
  const writes = spans.map((span) => {
    const pieces = piecesOf(span, data, offset);
    const checksums = checksumsOf(pieces, span.offset);
    const last = span.pieces.at(-1) ?? { offset, length: 0 };
    return onEveryCopy(file, state, goodCopiesOf(layout, span.stripe), uid, async (copy, access) => {
      const args = Object.assign(access, evidence(copy), { offset: span.offset, checksums, appended });
      const stored = await file.parts.servers.write(copy.server, args, pieces);
      if (args.label) file.stamper.recordLabelled(copy, generation);
      landings.push({ id: copy.id, truncatedSeq: stored.truncatedSeq, end: last.offset + last.length });
      return stored;
    });
  });
  await settleAll(writes);
  return landings;
}

/** `size` is the least that the file has afterwards. */
export async function fallocateRange(
  file: PlacedFile,
  state: FileState,
  call: 'punch' | 'allocate',
  range: Range,
  size: number,
  uid: number,
): Promise<void> {
  const { layout } = state;
  const evidence = file.stamper.forChange(state, Math.max(size, knownSize(file, state)));
  const parts = columnsOf(layout).map((lane) => ({
    lane,
    ...columnRange(lane, range.offset, range.offset + range.length),
  }));
  if (call === 'allocate' && parts.some(({ offset, length }) => length > 0 && offset + length > MAX_OBJECT_BYTES))
    throw new FsError('EFBIG');
  const changes = parts
    .filter(({ offset, length }) => length > 0 && offset < MAX_OBJECT_BYTES)
    .map(({ lane, offset, length }) =>
      onEveryCopy(file, state, goodCopiesOf(layout, lane.stripe), uid, (copy, access) =>
        file.parts.servers.call(copy.server, call, { ...access, ...evidence(copy), offset, length }),
      ),
    );
  await settleAll(changes);
}

/** Also syncs what others have written and closed. It skips the objects in `synced`, and adds those that it syncs. */
export async function syncObjects(file: PlacedFile, state: FileState, uid: number, synced: Set<number>): Promise<void> {
  const isDue = (copy: StoredObject): boolean =>
    !synced.has(copy.id) && file.accessTo(copy, state, uid, false).mustExist;
  const sync = ({ server }: StoredObject, access: ObjectAccess): Promise<ObjectStatus> =>
    file.parts.servers.call(server, 'sync', access);
  const groups = goodCopySets(state.layout).filter((copies) => copies.some(isDue));
  await settleAll(groups.map((copies) => onEveryCopy(file, state, copies, uid, sync, true)));
  for (const { id } of groups.flat()) synced.add(id);
}

/** Has the objects refuse the requests of earlier generations. */
export async function fenceObjects(file: PlacedFile, state: FileState): Promise<void> {
  const fence = ({ server }: StoredObject, access: ObjectAccess): Promise<ObjectStatus> =>
    file.parts.servers.call(server, 'fence', access);
  await settleAll(goodCopySets(state.layout).map((copies) => onEveryCopy(file, state, copies, 0, fence, true)));
}

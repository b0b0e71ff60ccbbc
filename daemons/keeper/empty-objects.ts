// An object that has been written must exist, also after a truncation has removed all its data. If the last copy of such
// an object is lost, the file is whole but cannot grow into it, so the object is made again.
import type { PlacedFile } from '../../client-fuse/core/io/placed-file.js';
import { objectLengths, type StoredObject } from '../../policy/layout/file-layout.js';
import { BACKGROUND_UID } from '../../wire/calls/data.js';
import type { FileState } from '../../wire/model/inode.js';

export function isEmptiedByTruncation(state: FileState, size: number, copies: readonly StoredObject[]): boolean {
  if (state.trimSeq === 0 || state.trimTo !== null) return false;
  const lengths = objectLengths(state.layout, size);
  return copies.every((copy) => lengths.get(copy) === 0);
}

/**
 * A data server recreates a missing or damaged object that is truncated to 0. The new object gets the version that the
 * inode records, and no later one, so that a write which the lost object held and the inode does not know yet still
 * shows as lost.
 */
export async function recreateEmptyObject(file: PlacedFile, state: FileState, copy: StoredObject): Promise<void> {
  const access = file.accessTo(copy, state, BACKGROUND_UID);
  const stamp = file.stamper.forChange(state, file.attr.size)(copy);
  await file.servers.call(copy.server, 'truncate', { ...access, ...stamp, version: copy.version, length: 0 });
}

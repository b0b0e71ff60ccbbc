// After the store has been restored from a backup, works out the present state of a file from two sources: the
// backup's record of the file, and the objects that were found on the disks.

import { largest } from '../numbers.js';
import { copySets, objectLengths, type FileLayout, type StoredObject } from './file-layout.js';

/** The label that is stored with an object: its file's layout at the time when the object was last written. */
export interface ObjectLabel {
  epoch: number;
  generation: number;
  layout: FileLayout;
}

/** An object that was found on a disk, as its header describes it. */
export interface FoundObject {
  server: string;
  id: number;
  allocatedBytes: number;
  written: boolean;
  version: number;
  /** The sequence number of the last truncation of the file that the object has seen. */
  trimSeq: number;
  /** The file has been at least this long since truncation number `trimSeq`. */
  fileEnd: number;
  /** The object refuses requests of generations below this. */
  fence: number;
  /** If this is above 0, a power loss may have rolled `version` back. */
  powerLossCount: number;
  /** A repair had begun to fill the object, and had not finished. */
  incomplete: boolean;
  label: ObjectLabel | undefined;
}

/** The part of a file's record that the disks can correct. */
export interface FileFacts {
  size: number;
  generation: number;
  layout: FileLayout;
  /** The sequence number of the file's last truncation. */
  trimSeq: number;
  /** The size to which the objects still have to be truncated, or null if no truncation is in progress. */
  trimTo: number | null;
}

/** The result of searching the disks for one file's objects. */
export interface Survey {
  /** The cluster's present epoch. */
  epoch: number;
  /**
   * The epoch in which the backup was taken. The generations of a later epoch continue from a different state, so they
   * cannot be compared with the generations in the backup.
   */
  backupEpoch: number;
  found: readonly FoundObject[];
  /** The servers that were searched completely. If an object was not found on one of them, it does not exist. */
  searched: ReadonlySet<string>;
}

export function newestLabel<T extends ObjectLabel>(found: readonly { label: T | undefined }[]): T | undefined {
  const labels = found.map(({ label }) => label).filter((label) => label !== undefined);
  return labels.sort((a, b) => a.epoch - b.epoch || a.generation - b.generation).at(-1);
}

/**
 * Returns the layout of the newest label, unless the store's layout is newer. An object that is in both layouts keeps
 * the state that the store has recorded for it.
 */
function currentLayout(known: FileFacts, { epoch, backupEpoch, found }: Survey): FileLayout {
  const label = newestLabel(found);
  if (!label || label.epoch === epoch) return known.layout;
  if (label.epoch <= backupEpoch && label.generation < known.generation) return known.layout;
  const recorded = new Map(known.layout.objects.map((object) => [object.id, object]));
  const objects = label.layout.objects.map((object) => {
    const { written = false, version = 0, allocatedBytes = 0, fault = null } = recorded.get(object.id) ?? {};
    return { ...object, written: written || object.written, version, allocatedBytes, fault };
  });
  return { ...label.layout, objects };
}

/**
 * Decides which copies of one copy set are up to date, stale or lost. `mayHaveData` says whether to treat the set as
 * written if none of its copies could be examined.
 */
function reconcileCopySet(
  copies: readonly StoredObject[],
  onDisk: ReadonlyMap<StoredObject, FoundObject>,
  searched: ReadonlySet<string>,
  mayHaveData: boolean,
): StoredObject[] {
  const findIntact = (copy: StoredObject): FoundObject | undefined => {
    const found = onDisk.get(copy);
    if (!found || copy.stale || found.incomplete) return undefined;
    return found.version >= copy.version || found.powerLossCount > 0 ? found : undefined;
  };
  const wasExamined = (copy: StoredObject): boolean => searched.has(copy.server) || onDisk.has(copy);
  const newest = largest(copies, (copy) => findIntact(copy)?.version ?? 0);
  const noneExamined = copies.every((copy) => copy.stale || !wasExamined(copy));
  const written = copies.some((copy) => copy.written || findIntact(copy)?.written) || (noneExamined && mayHaveData);
  const anyIntact = copies.some(findIntact);
  return copies.map((copy) => {
    // No record of the writes that a stale copy missed has survived, so a repair must compare all of it.
    if (copy.stale) return { ...copy, missedFrom: 0 };
    const found = findIntact(copy);
    if (found?.version === newest) {
      const fault = copy.fault === 'lost' ? null : copy.fault;
      return { ...copy, written, version: newest, allocatedBytes: found.allocatedBytes, fault };
    }
    const lost = written && !found && wasExamined(copy);
    if (anyIntact && (found || lost)) return { ...copy, written, stale: true, missedFrom: 0, fault: null };
    // A copy that could not be examined gets the newest version, so that it is checked against that when it returns.
    return { ...copy, written, version: Math.max(copy.version, newest), fault: lost ? 'lost' : copy.fault };
  });
}

/** Works out the file's size, and whether it was truncated after the backup, from the objects that are not stale. */
function reconcileSize(
  known: FileFacts,
  reliable: readonly FoundObject[],
): Pick<FileFacts, 'size' | 'trimSeq' | 'trimTo'> {
  const lastTruncationOnDisk = largest(reliable, (found) => found.trimSeq);
  const trimSeq = Math.max(known.trimSeq, lastTruncationOnDisk);
  const endOnDisk = largest(reliable, (found) => (found.trimSeq === trimSeq ? found.fileEnd : 0));
  if (trimSeq === known.trimSeq) return { size: Math.max(known.size, endOnDisk), trimSeq, trimTo: known.trimTo };
  // If the truncation did not reach all objects, it is run again. That does nothing to an object that has seen it.
  const unfinished = reliable.some((found) => found.written && found.trimSeq < trimSeq);
  return { size: endOnDisk, trimSeq, trimTo: unfinished ? endOnDisk : null };
}

/**
 * Returns the file's record, corrected by what is on the disks. It is safe to call this again on its own result, with
 * the same or more servers searched.
 */
export function reconcileFile(known: FileFacts, survey: Survey): FileFacts {
  const layout = currentLayout(known, survey);
  const onDisk = new Map<StoredObject, FoundObject>();
  const byName = new Map(survey.found.map((found) => [`${found.server}/${found.id}`, found]));
  for (const object of layout.objects) {
    const found = byName.get(`${object.server}/${object.id}`);
    if (found) onDisk.set(object, found);
  }
  const reliable = [...onDisk]
    .filter(([object, found]) => !object.stale && !found.incomplete)
    .map(([, found]) => found);
  const { size, trimSeq, trimTo } = reconcileSize(known, reliable);

  const changed = size !== known.size || [...onDisk].some(([object, found]) => found.version > object.version);
  const lengths = objectLengths(layout, size);
  const reconciled = new Map<number, StoredObject>();
  for (const copies of copySets(layout)) {
    const mayHaveData = changed && copies.some((copy) => lengths.get(copy) !== 0);
    for (const copy of reconcileCopySet(copies, onDisk, survey.searched, mayHaveData)) reconciled.set(copy.id, copy);
  }
  const generations = survey.found.map(({ fence, label }) => Math.max(fence, label?.generation ?? 0));
  return {
    size,
    generation: Math.max(known.generation, largest(generations)),
    // An object that no stripe uses is in no copy set, and stays as it is.
    layout: { ...layout, objects: layout.objects.map((object) => reconciled.get(object.id) ?? object) },
    trimSeq,
    trimTo,
  };
}

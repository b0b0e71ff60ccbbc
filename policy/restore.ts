// After a restore: what a file is now, from what the backup says of it and what the disks hold.
import { copySets, objectLengths, type FileLayout, type StoredObject } from './file-layout.js';
import { largest } from './numbers.js';

/** A layout as it was when an object was last written, from that object's label. */
export interface ObjectLabel {
  epoch: number;
  generation: number;
  layout: FileLayout;
}

/** What an object's header says. */
export interface FoundObject {
  server: string;
  id: number;
  allocatedBytes: number;
  written: boolean;
  version: number;
  trimSeq: number;
  /** The file was at least this long under `trimSeq`. */
  fileEnd: number;
  fence: number;
  /** A power cut may have turned its version back. */
  powerLossCount: number;
  /** A repair had begun to fill it, and had not finished. */
  incomplete: boolean;
  label: ObjectLabel | undefined;
}

export interface FileFacts {
  size: number;
  generation: number;
  layout: FileLayout;
  trimSeq: number;
  trimTo: number | null;
}

export interface Survey {
  epoch: number;
  /** That of the backup. Generations of a later epoch went on from another state, and cannot be compared with its own. */
  backupEpoch: number;
  found: readonly FoundObject[];
  /** The servers on which an object that was not found is known not to exist. */
  searched: ReadonlySet<string>;
}

export function newestLabel<T extends ObjectLabel>(found: readonly { label: T | undefined }[]): T | undefined {
  const labels = found.flatMap(({ label }) => label ?? []);
  return labels.sort((a, b) => a.epoch - b.epoch || a.generation - b.generation).at(-1);
}

/** The label's layout, unless the store's is newer. What the store knows of objects that are in both still holds. */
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

/** Settles which copies of one replica set are good. `mayHaveData` is for a set of which nothing could be seen. */
function judgeSet(
  copies: readonly StoredObject[],
  seen: ReadonlyMap<StoredObject, FoundObject>,
  searched: ReadonlySet<string>,
  mayHaveData: boolean,
): StoredObject[] {
  const whole = (copy: StoredObject): FoundObject | undefined => {
    const found = seen.get(copy);
    if (!found || copy.stale || found.incomplete) return undefined;
    return found.version >= copy.version || found.powerLossCount > 0 ? found : undefined;
  };
  const newest = largest(copies, (copy) => whole(copy)?.version ?? 0);
  const unseen = copies.every((copy) => copy.stale || !(searched.has(copy.server) || seen.has(copy)));
  const written = copies.some((copy) => copy.written || whole(copy)?.written) || (unseen && mayHaveData);
  const anyWhole = copies.some(whole);
  return copies.map((copy) => {
    const found = whole(copy);
    const absent = !found && (searched.has(copy.server) || seen.has(copy));
    // What a stale copy has missed is in no record that has survived, so all of it is compared.
    if (copy.stale) return { ...copy, missedFrom: 0 };
    if (found?.version === newest) {
      const fault = copy.fault === 'lost' ? null : copy.fault;
      return { ...copy, written, version: newest, allocatedBytes: found.allocatedBytes, fault };
    }
    if (anyWhole && (found || (absent && written)))
      return { ...copy, written, stale: true, missedFrom: 0, fault: null };
    // A copy that could not be seen must prove, when it is back, that it is as new as the others.
    return {
      ...copy,
      written,
      version: Math.max(copy.version, newest),
      fault: absent && written ? 'lost' : copy.fault,
    };
  });
}

/** Running it again on its own result, with the same or more servers searched, loses nothing. */
export function reconcileFile(known: FileFacts, survey: Survey): FileFacts {
  const layout = currentLayout(known, survey);
  const seen = new Map<StoredObject, FoundObject>();
  const byName = new Map(survey.found.map((found) => [`${found.server}/${found.id}`, found]));
  for (const object of layout.objects) {
    const found = byName.get(`${object.server}/${object.id}`);
    if (found) seen.set(object, found);
  }
  const witnesses = [...seen].flatMap(([{ stale }, found]) => (stale || found.incomplete ? [] : found));
  const trimSeq = Math.max(
    known.trimSeq,
    largest(witnesses, (found) => found.trimSeq),
  );
  const truncated = trimSeq > known.trimSeq;
  const reached = largest(witnesses, (found) => (found.trimSeq === trimSeq ? found.fileEnd : 0));
  const size = truncated ? reached : Math.max(known.size, reached);
  // A truncation that was under way is finished. One that an object has seen already does nothing to it.
  const behind = witnesses.some((found) => found.written && found.trimSeq < trimSeq);
  const trimTo = truncated ? (behind ? size : null) : known.trimTo;

  const changed = size !== known.size || [...seen].some(([object, found]) => found.version > object.version);
  const lengths = objectLengths(layout, size);
  const judged = new Map<number, StoredObject>();
  for (const copies of copySets(layout)) {
    const mayHaveData = changed && copies.some((copy) => lengths.get(copy) !== 0);
    for (const copy of judgeSet(copies, seen, survey.searched, mayHaveData)) judged.set(copy.id, copy);
  }
  const generations = survey.found.map(({ fence, label }) => Math.max(fence, label?.generation ?? 0));
  return {
    size,
    generation: Math.max(known.generation, largest(generations)),
    layout: { ...layout, objects: layout.objects.map((object) => judged.get(object.id) ?? object) },
    trimSeq,
    trimTo,
  };
}

import type { Entry } from '../../../wire/calls/metadata.js';
import type { ByteString } from '../../../wire/model/basics.js';
import { isDirectory, withAttrs, type Attr } from '../../../wire/model/inode.js';

/** What one change of names does, as this client has worked it out. */
export interface Effects {
  entries: { parent: number; name: ByteString; entry: Entry | null }[];
  /** The inodes that it changes. Only their `nlink`, `nameVersion` and times count. */
  changed: Attr[];
  /** A new inode, and the nearest directory above it that the servers have. */
  made?: { attr: Attr; anchor: number };
}

/** `changes` counts the changes that the servers have yet to confirm. The entry shows the last of them. */
interface PendingEntry {
  entry: Entry | null;
  changes: number;
}

/** The effects of this client's changes of names that the servers do not have yet. */
export class Overlay {
  private readonly entries = new Map<number, Map<ByteString, PendingEntry>>();
  private readonly attrs = new Map<number, { attr: Attr; changes: number }>();
  private readonly made = new Map<number, { attr: Attr; anchor: number }>();

  /** Returns null if a pending change has removed the name, and undefined if none concerns it. */
  entry(parent: number, name: ByteString): Entry | null | undefined {
    return this.entries.get(parent)?.get(name)?.entry;
  }

  entriesIn(parent: number): ReadonlyMap<ByteString, PendingEntry> | undefined {
    return this.entries.get(parent);
  }

  /** Returns the inode itself, unless it is new. Then it returns the directory whose exclusive lease covers it. */
  anchorOf(ino: number): number {
    return this.made.get(ino)?.anchor ?? ino;
  }

  attrOfNew(ino: number): Attr | undefined {
    return this.made.get(ino)?.attr;
  }

  apply(attr: Attr): Attr {
    const own = this.attrs.get(attr.ino)?.attr;
    if (!own) return attr;
    const { nlink, nameVersion } = own;
    const ctimeNs = own.ctimeNs > attr.ctimeNs ? own.ctimeNs : attr.ctimeNs;
    return withAttrs(attr, { nlink, nameVersion, ctimeNs, mtimeNs: isDirectory(attr) ? own.mtimeNs : attr.mtimeNs });
  }

  add({ entries, changed, made }: Effects): void {
    for (const { parent, name, entry } of entries) {
      const names = this.entries.get(parent) ?? new Map<ByteString, PendingEntry>();
      this.entries.set(parent, names);
      names.set(name, { entry, changes: (names.get(name)?.changes ?? 0) + 1 });
    }
    for (const attr of changed)
      this.attrs.set(attr.ino, { attr, changes: (this.attrs.get(attr.ino)?.changes ?? 0) + 1 });
    if (made) this.made.set(made.attr.ino, made);
  }

  /** Must be called once the change has failed, or the cache has been updated from its reply. */
  remove({ entries, changed, made }: Effects): void {
    for (const { parent, name } of entries) {
      const names = this.entries.get(parent);
      if (names) countDown(names, name);
      if (names?.size === 0) this.entries.delete(parent);
    }
    for (const { ino } of changed) countDown(this.attrs, ino);
    if (made) this.made.delete(made.attr.ino);
  }
}

function countDown<K>(map: Map<K, { changes: number }>, key: K): void {
  const pending = map.get(key);
  if (pending && pending.changes > 1) pending.changes--;
  else map.delete(key);
}

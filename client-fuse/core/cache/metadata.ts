// This folder holds what the client knows of the namespace. inodes.ts and directories.ts keep what the replies have
// said, with the versions that it is about. leases.ts knows which versions are still current, and prefetch.ts fetches
// ahead. This file puts them together, and adds the client's own changes that the servers do not have yet.
import { ACCESS, EXCLUSIVE, SHARED } from '../../../policy/leases/protocol.js';
import type { Entry, ListedEntry, NamespaceCalls } from '../../../wire/calls/metadata.js';
import type { Result } from '../../../wire/calls/table.js';
import type { ByteString } from '../../../wire/model/basics.js';
import { S_IFMT, type Attr } from '../../../wire/model/inode.js';
import type { Overlay } from '../pending/overlay.js';
import { byName, DirectoryCache } from './directories.js';
import { InodeCache } from './inodes.js';
import type { Leases } from './leases.js';

/** An inode's attributes, including the effect of this client's changes that have not been sent yet. */
export interface AttrResult {
  attr: Attr;
  /** For how much longer a driver may cache the attributes, unless the lease on them is recalled. */
  validMs: number;
}

/** The inode that a name leads to. */
export interface Found extends AttrResult {
  /** For how much longer a driver may cache the name, unless the lease on the inode is recalled. */
  nameValidMs: number;
}

export type Page = Result<NamespaceCalls, 'list'>;

export function entryFor(name: ByteString, { ino, mode }: Attr): Entry {
  return { name, ino, type: mode & S_IFMT };
}

/** Answers questions about the namespace without a call, where a lease makes sure that the answer is current. */
export class MetadataCache {
  readonly inodes = new InodeCache();
  readonly directories = new DirectoryCache();

  /** `withWrites` adds the effect of what has been written to an open file. */
  constructor(
    readonly leases: Leases,
    readonly overlay: Overlay,
    private readonly withWrites: (attr: Attr) => Attr,
  ) {}

  /** Returns the attributes if they are sure to be current. */
  attr(ino: number): AttrResult | undefined {
    const attr = this.lastAttr(ino);
    const validMs = attr ? this.validMs(ino, SHARED, attr.version) : 0;
    return attr && validMs > 0 ? { attr: this.withOwnChanges(attr), validMs } : undefined;
  }

  /** Returns attributes whose type, permissions, owner and count of extended attributes are sure to be current. */
  access(ino: number): Attr | undefined {
    const attr = this.lastAttr(ino);
    return attr && this.validMs(ino, ACCESS, attr.version) > 0 ? this.withOwnChanges(attr) : undefined;
  }

  /** Takes attributes that a server has just sent, and that the cache has been updated with. */
  resultFor(sent: Attr): AttrResult {
    const last = this.lastAttr(sent.ino);
    const attr = last && last.version > sent.version ? last : sent;
    return { attr: this.withOwnChanges(attr), validMs: this.validMs(attr.ino, SHARED, attr.version) };
  }

  /** Like `resultFor`, for attributes that came with a name. The name is current if the inode has lost none since. */
  foundFor(sent: Attr): Found {
    const { attr, validMs } = this.resultFor(sent);
    const isNamed = attr.nameVersion === sent.nameVersion;
    return { attr, validMs, nameValidMs: isNamed ? this.validMs(attr.ino, ACCESS, attr.version) : 0 };
  }

  /** Returns null if the name is sure not to exist, and undefined if a call is needed to tell. */
  entry(parent: number, name: ByteString): Entry | null | undefined {
    const own = this.overlay.entry(parent, name);
    if (own !== undefined) return this.namesValidMs(parent) > 0 ? own : undefined;
    if (this.overlay.anchorOf(parent) !== parent) return this.namesValidMs(parent) > 0 ? null : undefined;
    const directory = this.directories.get(parent);
    const known = directory?.get(name);
    if (known !== undefined && this.namesValidMs(parent) > 0) return known;
    // Others may be changing the directory, but the lease on the inode shows that they have left this name alone.
    const { entry, nameVersion } = directory?.names.get(name) ?? {};
    const attr = entry ? this.access(entry.ino) : undefined;
    return attr && attr.nameVersion === nameVersion ? entry : undefined;
  }

  /** Like `entry`, but also needs the inode's attributes. */
  lookup(parent: number, name: ByteString): Found | null | undefined {
    const entry = this.entry(parent, name);
    if (!entry) return entry;
    const result = this.attr(entry.ino);
    return result && { attr: result.attr, validMs: result.validMs, nameValidMs: result.validMs };
  }

  /** Returns for how much longer what is known of the directory's names stays current. */
  namesValidMs(ino: number): number {
    return this.validMs(ino, SHARED, this.directories.get(ino)?.version ?? 0);
  }

  /** Returns all the entries in the order of their names, if they are sure to be current. */
  list(ino: number): readonly Entry[] | undefined {
    const directory = this.directories.get(ino);
    const isNew = this.overlay.anchorOf(ino) !== ino;
    if ((!isNew && !directory?.complete) || this.namesValidMs(ino) === 0) return undefined;
    const listed = directory?.complete ? directory.list() : [];
    const own = this.overlay.entriesIn(ino);
    if (!own) return listed;
    const added = [...own.values()].flatMap(({ entry }) => entry ?? []);
    return [...listed.filter(({ name }) => !own.has(name)), ...added].sort(byName);
  }

  /** Returns for how much longer this client may delay changes to the inode. */
  exclusiveMs(ino: number): number {
    return this.leases.validMs(this.overlay.anchorOf(ino), EXCLUSIVE);
  }

  /** An inode that this client has made by itself is covered by the lease on the directory above it. */
  validMs(ino: number, level: typeof ACCESS | typeof SHARED, version: number): number {
    return this.overlay.anchorOf(ino) === ino ? this.leases.validMs(ino, level, version) : this.exclusiveMs(ino);
  }

  /** Records what a name has led to in that version of its directory. */
  recordLookup(
    parent: number,
    version: number | null,
    name: ByteString,
    found: ListedEntry | null,
    requestedAtMs: number,
  ): void {
    if (found?.inode) this.inodes.updateFromInfo(found.inode, requestedAtMs).foundAs = { parent, name };
    const directory = this.directories.getOrAdd(parent);
    if (version === null || !directory.reach(version)) return;

    directory.set(name, found && { name, ino: found.ino, type: found.type }, found?.inode?.attr.nameVersion);
  }

  /** Records that this client has pointed a name at an inode, or has removed it. */
  recordOwnEntry(parent: Attr, name: ByteString, to: Attr | undefined): void {
    const directory = this.directories.getOrAdd(parent.ino);
    if (directory.follow(parent.version)) directory.set(name, to ? entryFor(name, to) : null, to?.nameVersion);
  }

  /** Records the page of a directory that follows the name `after`. */
  recordPage(ino: number, after: ByteString, page: Page, isLast: boolean, requestedAtMs: number): void {
    const { version, entries } = page;
    for (const entry of entries) this.recordLookup(ino, version, entry.name, entry, requestedAtMs);
    // The directory may have been evicted while the page was recorded, and then has only the last of its names.
    const directory = this.directories.getOrAdd(ino);
    const first = entries[0];
    if (version !== null && directory.reach(version) && (!first || directory.get(first.name)))
      directory.recordListed(page.parent, after, isLast ? undefined : entries.at(-1)?.name);
  }

  clear(): void {
    this.inodes.clear();
    this.directories.clear();
  }

  private lastAttr(ino: number): Attr | undefined {
    return this.inodes.get(ino)?.attr ?? this.overlay.attrOfNew(ino);
  }

  private withOwnChanges(attr: Attr): Attr {
    return this.withWrites(this.overlay.apply(attr));
  }
}

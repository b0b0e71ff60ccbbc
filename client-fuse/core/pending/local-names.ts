import { at } from '../../../policy/assert.js';
import { filesetOf } from '../../../policy/filesets.js';
import { ACCESS, NONE, SHARED } from '../../../policy/leases/protocol.js';
import { addToKey } from '../../../policy/numbers.js';
import { RENAME_NOREPLACE, type BatchableCalls } from '../../../wire/calls/metadata.js';
import type { Args, Result } from '../../../wire/calls/table.js';
import { fromByteString, type ByteString } from '../../../wire/model/basics.js';
import {
  inheritFrom,
  isDirectory,
  isRegular,
  MAX_TARGET_BYTES,
  newAttr,
  newFileState,
  timeAfter,
  withAttrs,
  type Attr,
} from '../../../wire/model/inode.js';
import { entryFor, type Found, type MetadataCache } from '../cache/metadata.js';
import type { OpenedFile, OpenFiles } from '../files/open-files.js';
import type { CreateArgs, NameReplies, RenameArgs } from '../name-replies.js';
import type { InodeNumbers } from './numbers.js';
import type { Effects } from './overlay.js';
import { MIN_LEASE_MS, type PendingChanges } from './pending.js';

export interface LocalNamesDeps {
  cache: MetadataCache;
  files: OpenFiles;
  pending: PendingChanges;
  numbers: InodeNumbers;
  replies: NameReplies;
  /** Makes the driver drop what it has cached of an inode, beyond the level that it may `keep`. */
  invalidate: (ino: number, keep: typeof NONE | typeof ACCESS) => void;
}

/** Returns the time for a change of all these inodes. */
const timeAfterAll = (...attrs: Attr[]): bigint =>
  timeAfter(attrs.reduce((latest, { ctimeNs }) => (ctimeNs > latest ? ctimeNs : latest), 0n));

const touched = (directory: Attr, subdirectories: number, atNs: bigint): Attr =>
  withAttrs(directory, { nlink: directory.nlink + subdirectories, mtimeNs: atNs, ctimeNs: atNs });

const unnamed = (attr: Attr, nlink: number, atNs: bigint): Attr =>
  withAttrs(attr, { nlink, nameVersion: attr.nameVersion + 1, ctimeNs: atNs });

/**
 * Changes names without waiting for a server. Each method returns undefined unless the change is sure to succeed, and
 * the caller must then ask the server. All but `createFile` need a client that defers changes.
 */
export class LocalNames {
  /** Counts the calls under way that may give a name, by "DIRECTORY/NAME", or remove a directory, by "DIRECTORY/". */
  private readonly claims = new Map<string, number>();

  constructor(private readonly deps: LocalNamesDeps) {}

  /** Keeps this class from using a name, or any name in a directory, while `call` is changing it on the server. */
  async claim<T>(names: readonly [directory: number, name: ByteString][], call: () => Promise<T>): Promise<T> {
    const keys = names.map(([directory, name]) => `${directory}/${name}`);
    for (const key of keys) addToKey(this.claims, key, 1);
    try {
      return await call();
    } finally {
      for (const key of keys) {
        addToKey(this.claims, key, -1);
        if (this.claims.get(key) === 0) this.claims.delete(key);
      }
    }
  }

  /** The file's creation goes out with its first commit (see files/commits.ts). */
  createFile(args: CreateArgs): OpenedFile | undefined {
    const { cache, files, replies } = this.deps;
    const made = this.planInode(args);
    if (!made) return undefined;
    const { attr, effects } = made;
    cache.overlay.add(effects);
    const requestedAtMs = performance.now();
    const handle = files.attach({ attr, file: newFileState(), learner: null }, requestedAtMs, {
      uid: args.uid,
      write: true,
    });
    handle.file.isNew = true;
    args.inline &&= cache.directories.get(effects.made?.anchor ?? args.ino)?.makesInlineFiles ?? true;
    handle.file.commits.delayCreation({
      args,
      onEnd: (created) => {
        if (created) replies.created(args, created, requestedAtMs);
        this.end(effects, created !== undefined);
      },
    });
    return { found: cache.foundFor(attr), handle };
  }

  make(args: CreateArgs): Found | undefined {
    const { cache, replies } = this.deps;
    // A subdirectory of a spread directory needs the number of a new file set.
    const maySpread =
      cache.overlay.anchorOf(args.ino) === args.ino && cache.inodes.get(args.ino)?.directory?.spread !== false;
    if (!this.defers || isRegular(args) || (isDirectory(args) && maySpread)) return undefined;
    if (args.target !== null && args.target.length > MAX_TARGET_BYTES) return undefined;
    const made = this.planInode(args);
    if (!made) return undefined;
    cache.inodes.update(made.attr, performance.now()).target = args.target;
    this.defer('create', args, made.effects, (created, atMs) => replies.created(args, created, atMs));
    return cache.foundFor(made.attr);
  }

  link(target: number, ino: number, name: ByteString): Found | undefined {
    const { cache, replies } = this.deps;
    const directory = this.defers ? this.ownDirectory(ino) : undefined;
    const before = this.ownInode(target, ino);
    if (!directory || !before || isDirectory(before) || cache.entry(ino, name) !== null) return undefined;
    const atNs = timeAfterAll(before, directory);
    const attr = withAttrs(before, { nlink: before.nlink + 1, ctimeNs: atNs });
    const effects = {
      entries: [{ parent: ino, name, entry: entryFor(name, attr) }],
      changed: [attr, touched(directory, 0, atNs)],
    };
    this.defer('link', { ino, name, target, atNs }, effects, (linked, atMs) => replies.linked(name, linked, atMs));
    return cache.foundFor(attr);
  }

  remove(ino: number, name: ByteString, expectDirectory: boolean): Attr | undefined {
    const { cache, replies } = this.deps;
    const directory = this.defers ? this.ownDirectory(ino) : undefined;
    const before = directory && this.ownInode(cache.entry(ino, name)?.ino, ino);
    if (!directory || !before || isDirectory(before) !== expectDirectory) return undefined;
    if (expectDirectory && (!this.ownDirectory(before.ino) || cache.list(before.ino)?.length !== 0)) return undefined;
    const atNs = timeAfterAll(before, directory);
    const attr = unnamed(before, expectDirectory ? 0 : before.nlink - 1, atNs);
    const effects = {
      entries: [{ parent: ino, name, entry: null }],
      changed: [attr, touched(directory, expectDirectory ? -1 : 0, atNs)],
    };
    const args = { ino, name, directory: expectDirectory, expected: [attr.ino], atNs };
    this.defer('remove', args, effects, (removed, atMs) => replies.removed(name, removed, atMs));
    return attr;
  }

  /** A directory is renamed here only within its parent, and over nothing, which rules out loops and lost entries. */
  rename(args: RenameArgs): Attr[] | undefined {
    const { cache, replies } = this.deps;
    const { ino, name, toIno, toName, flags } = args;
    const from = this.defers ? this.ownDirectory(ino) : undefined;
    const to = this.ownDirectory(toIno);
    const source = from && this.ownInode(cache.entry(ino, name)?.ino, toIno);
    const taken = cache.entry(toIno, toName);
    const replaced = this.ownInode(taken?.ino, ino);
    if (!from || !to || !source || filesetOf(ino) !== filesetOf(toIno) || (taken !== null && !replaced))
      return undefined;
    if (flags !== 0 && (flags !== RENAME_NOREPLACE || replaced)) return undefined;
    if (replaced && (replaced.ino === source.ino || isDirectory(replaced) || isDirectory(source))) return undefined;
    if (isDirectory(source) && ino !== toIno) return undefined;
    const atNs = timeAfterAll(source, replaced ?? source, from, to);
    const changed = [
      unnamed(source, source.nlink, atNs),
      ...(replaced ? [unnamed(replaced, replaced.nlink - 1, atNs)] : []),
      touched(from, 0, atNs),
      touched(to, 0, atNs),
    ];
    const entries = [
      { parent: ino, name, entry: null },
      { parent: toIno, name: toName, entry: entryFor(toName, source) },
    ];
    const expected = [source.ino, replaced?.ino ?? 0];
    this.defer('rename', { ...args, expected, atNs }, { entries, changed }, (renamed, atMs) =>
      replies.renamed(args, renamed.changed, atMs),
    );
    return changed;
  }

  private get defers(): boolean {
    return this.deps.pending.log?.isFull === false;
  }

  /** Returns the attributes of a directory in which this client may make changes by itself. */
  private ownDirectory(ino: number): Attr | undefined {
    const { cache } = this.deps;
    const attr = cache.exclusiveMs(ino) >= MIN_LEASE_MS ? cache.attr(ino)?.attr : undefined;
    return attr && attr.nlink > 0 && isDirectory(attr) ? attr : undefined;
  }

  /** Returns the attributes of an inode that has a name, if they are current and it is in the file set of `directory`. */
  private ownInode(ino: number | undefined, directory: number): Attr | undefined {
    if (ino === undefined || filesetOf(ino) !== filesetOf(directory)) return undefined;
    const attr = this.deps.cache.attr(ino)?.attr;
    return attr && attr.nlink > 0 ? attr : undefined;
  }

  /** If the inode can be made here, this records its number in `args`. */
  private planInode(args: CreateArgs): { attr: Attr; effects: Effects } | undefined {
    const { cache, numbers, pending } = this.deps;
    const { ino: parent, name } = args;
    const directory = this.ownDirectory(parent);
    if (!directory || pending.log?.isFull || cache.entry(parent, name) !== null) return undefined;
    if (this.claims.size > 0 && (this.claims.has(`${parent}/${name}`) || this.claims.has(`${parent}/`)))
      return undefined;
    const ino = numbers.take(parent);
    if (ino === undefined) return undefined;
    const atNs = timeAfter(directory.ctimeNs);
    const attr = newAttr(ino, inheritFrom(directory, args), atNs);
    // Any version that the server gives is higher than this one.
    attr.version = 0;
    if (args.target !== null) attr.size = args.target.length;
    const effects = {
      entries: [{ parent, name, entry: entryFor(name, attr) }],
      changed: [touched(directory, isDirectory(attr) ? 1 : 0, atNs)],
      made: { attr, anchor: cache.overlay.anchorOf(parent) },
    };
    args.made = { ino, atNs };
    return { attr, effects };
  }

  private defer<N extends Exclude<keyof BatchableCalls, 'commitFile'>>(
    name: N,
    args: Omit<Args<BatchableCalls, N>, 'once'>,
    effects: Effects,
    record: (result: Result<BatchableCalls, N>, requestedAtMs: number) => void,
  ): void {
    const { cache, pending, files } = this.deps;
    const requestedAtMs = performance.now();
    const inos = inosOf(effects);
    // A new file must come before the changes of its names.
    for (const ino of inos) void files.get(ino)?.commits.commitCreation();
    cache.overlay.add(effects);
    pending.send(name, args, inos).then(
      (result) => {
        record(result, requestedAtMs);
        this.end(effects, true);
      },
      (error: unknown) => {
        const { parent, name: entryName } = at(effects.entries, 0);
        pending.recordLost(`${name} of ${fromByteString(entryName)} in directory ${parent}`, error);
        this.end(effects, false);
      },
    );
  }

  /** The driver may have cached the effects, which is wrong after a failure, and unsafe for an inode without a lease. */
  private end(effects: Effects, succeeded: boolean): void {
    const { cache, invalidate } = this.deps;
    cache.overlay.remove(effects);
    const made = effects.made?.attr.ino;
    if (!succeeded) {
      // The change may have been made all the same, so the directories must be read again.
      for (const { parent } of effects.entries) cache.directories.delete(parent);
      for (const ino of inosOf(effects)) invalidate(ino, NONE);
    } else if (made !== undefined && cache.leases.validMs(made, SHARED) === 0) {
      invalidate(made, cache.leases.validMs(made, ACCESS) > 0 ? ACCESS : NONE);
    }
  }
}

function inosOf({ changed, made }: Effects): number[] {
  return [...changed, ...(made ? [made.attr] : [])].map(({ ino }) => ino);
}

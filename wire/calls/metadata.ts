// The calls on the namespace, which clients make to metadata servers: names, attributes, file state, locks and repairs.
import { z } from 'zod';
import { bytes, natural, nothing } from '../model/basics.js';
import { contents } from '../model/contents.js';
import * as inode from '../model/inode.js';
import { workloadSummary } from '../model/reports.js';
import { call } from './table.js';

const { attr, fileState, timeNs } = inode;
const name = z.string();

/** Every call goes to the metadata server that owns `ino`. */
const at = z.object({ ino: natural });

/**
 * Identifies a call that must apply only once. A client runs one call at a time in each slot. The server stores the
 * slot's last result in the same commit as the call's effects, and answers a retried call with that result.
 */
export const once = z.object({ slot: natural.max(255), seq: natural, retried: z.boolean() });
export type RequestSlot = z.infer<typeof once>;
const change = at.extend({ once });

const opened = z.object({ attr, file: fileState });
export type Opened = z.infer<typeof opened>;
const described = z.object({ attr, file: fileState.nullable() });
/** The directory that learns its layout from this file's requests, if any does. */
const learner = natural.nullable();
/** What the data servers last reported about a file's objects. */
const usage = z.array(z.object({ id: natural, allocatedBytes: natural, written: z.boolean(), version: natural }));
export type Usage = z.infer<typeof usage>;
/** All that a client caches of an inode. */
const inodeInfo = z.object({
  attr,
  /** A listing leaves out the state of a file with many objects. */
  file: fileState.nullable(),
  learner,
  /** For a symbolic link. A listing leaves out a long one. */
  target: name.nullable(),
  /** For a directory: where it is, and whether each new subdirectory starts a file set. */
  directory: z.object({ parent: natural, name, spread: z.boolean() }).nullable(),
  /** For an inline file with data, if they were asked for and are intact. */
  contents: contents.nullable(),
});
export type InodeInfo = z.infer<typeof inodeInfo>;
/** `inode` is null if it was not asked for, or if another server owns it. */
const entry = z.object({ name, ino: natural, type: natural, inode: inodeInfo.nullable() });
export type ListedEntry = z.infer<typeof entry>;
export type Entry = Omit<ListedEntry, 'inode'>;

/** A write to an inline file. It is refused unless the file has this generation, and this `trimSeq` if one is given. */
const inlineWrite = contents.extend({
  offset: natural,
  generation: natural,
  trimSeq: natural.nullable(),
  mtimeNs: timeNs,
});
export type InlineWrite = z.infer<typeof inlineWrite>;
const delayedAttrs = attr.pick({ mode: true, uid: true, gid: true, atimeNs: true, mtimeNs: true }).partial();
export type DelayedAttrs = z.infer<typeof delayedAttrs>;
/** What a client has delayed for one file. The write is applied first. */
const fileChanges = z.object({ write: inlineWrite.nullable(), attrs: delayedAttrs.nullable(), ctimeNs: timeNs });
export type FileChanges = z.infer<typeof fileChanges>;
/** Whether the write has been stored. The other changes are made even if it is refused. */
const stored = z.boolean();

/**
 * For a deferred change: the inodes that its names led to when it was made, with 0 for none. It fails if they differ,
 * because it would then destroy what another client has put there.
 */
const expected = z.array(natural).max(2).optional();
/** For a deferred change: when it was made. The client has already shown that time to programs. */
const atNs = timeNs.optional();

export const MAX_FETCHED_INODES = 256;
export const MAX_RESERVED_INODES = 4096;
export const MAX_BATCHED_CHANGES = 64;
const newTime = z.union([timeNs, z.literal('now')]).optional();

export const RENAME_NOREPLACE = 1;
export const RENAME_EXCHANGE = 2;
export const XATTR_CREATE = 1;
export const XATTR_REPLACE = 2;

export const nameCalls = {
  /** `version` and `entries` are those of the directory. The entry comes with any inline contents. */
  lookup: call(at.extend({ name }), z.object({ entry: entry.nullable(), version: natural, entries: natural })),
  /** `version` is that of the directory, or null if it has changed while the page was read. */
  list: call(
    at.extend({ after: name, limit: natural.min(1).max(4096), withAttrs: z.boolean() }),
    z.object({ parent: natural, version: natural.nullable(), entries: z.array(entry) }),
  ),
  /** Gives the caller `count` inode numbers in the file set of `ino`, and returns the first. */
  reserveInodes: call(at.extend({ count: natural.min(1).max(MAX_RESERVED_INODES) }), natural),
  create: call(
    change.extend({
      name,
      mode: natural,
      uid: natural,
      gid: natural,
      rdev: natural,
      target: name.nullable(),
      /** Whether the caller now has the new file open for writing. */
      write: z.boolean(),
      /** Whether a new file may be inline. */
      inline: z.boolean(),
      /** For an inode that the caller has already made by itself: its reserved number, and when that was. */
      made: z.object({ ino: natural, atNs: timeNs }).nullable(),
      changes: fileChanges.nullable(),
    }),
    described.extend({ parent: attr, learner, stored }),
  ),
  link: call(change.extend({ name, target: natural, atNs }), z.object({ attr, parent: attr })),
  remove: call(change.extend({ name, directory: z.boolean(), expected, atNs }), z.object({ attr, parent: attr })),
  rename: call(
    change.extend({ name, toIno: natural, toName: name, flags: natural, expected, atNs }),
    /** The moved inode, any displaced one, and the parents. */
    z.object({ changed: z.array(attr) }),
  ),
};

export const attributeCalls = {
  getattr: call(at, attr),
  /**
   * Returns the inode with any inline contents, and then those of the `others` that exist and that this server owns,
   * for as long as the reply stays small.
   */
  fetch: call(at.extend({ others: z.array(natural).max(MAX_FETCHED_INODES) }), z.array(inodeInfo)),
  setattr: call(
    change.extend({
      mode: natural.optional(),
      uid: natural.optional(),
      gid: natural.optional(),
      size: natural.optional(),
      atimeNs: newTime,
      mtimeNs: newTime,
      dropSetId: z.boolean().optional(),
    }),
    described,
  ),

  getXattr: call(at.extend({ name }), bytes.nullable()),
  listXattrs: call(at, z.array(name)),
  /** A null value removes the attribute. */
  setXattr: call(change.extend({ name, value: bytes.nullable(), flags: natural }), attr),
  /** Returns the inode's details. `parent` and `name` say where it was last linked. */
  describe: call(
    at,
    described.extend({
      parent: natural,
      name,
      entries: natural,
      spread: z.boolean(),
      template: inode.template.nullable(),
    }),
  ),
  /**
   * Returns the template that a new file in this directory would get. `from` is the directory that gives the regions.
   */
  templateFor: call(at, inode.template.extend({ regions: inode.regions, from: natural.nullable() })),
  setTemplate: call(at.extend({ template: inode.template.nullable() }), nothing),
  /** Adds `summary` to the directory's workload. Returns the template that it has learnt for new files, if any. */
  learn: call(change.extend({ summary: workloadSummary }), inode.template.nullable()),
  /** Each new subdirectory of a directory with `spread` starts a file set of its own. */
  setSpread: call(at.extend({ spread: z.boolean() }), nothing),
};

export const fileCalls = {
  /** An unlinked file can be opened only by a client that has it `alreadyOpen`. A writer asks for an `exclusive` lease. */
  open: call(
    at.extend({ write: z.boolean(), alreadyOpen: z.boolean(), exclusive: z.boolean() }),
    opened.extend({ learner }),
  ),
  commitFile: call(change.extend({ changes: fileChanges }), opened.extend({ stored })),
  /**
   * Begins to turn an inline file into a striped one. An empty file gets its layout at once. For any other, `target` is
   * the layout to which the caller must migrate the contents.
   */
  prepareSpill: call(at, opened.extend({ target: inode.fileLayout.nullable() })),
  /** Returns a layout like the one that an inline file would get if it spilled now. */
  spilledLayout: call(at, inode.fileLayout),
  /** Reads an inline file's contents from the store, and records whether they are `corrupt`. */
  checkContents: call(at, opened),
  closeWriter: call(at, nothing),
  /**
   * Records the size, time and usage after writes that the data servers have accepted. Usage can fall only if it is
   * `exact`. If `trimSeq` is not null, the size is ignored when the file has been truncated since, so that applying the
   * call twice does no harm.
   */
  recordWrites: call(
    at.extend({
      size: natural,
      trimSeq: natural.nullable(),
      mtimeNs: timeNs,
      ctimeNs: timeNs,
      usage,
      exact: z.boolean(),
    }),
    opened,
  ),
  /** Makes everything committed so far survive a power loss. */
  sync: call(at, nothing),
  /** Records that the objects have applied the truncation `seq`, which clears `trimTo`. */
  recordTruncate: call(at.extend({ seq: natural, usage }), opened),
  /**
   * Reserves bytes at the end of the file. Returns their offset, or null if there has been a truncation since
   * `trimSeq`.
   */
  append: call(
    change.extend({ bytes: natural, atLeast: natural, trimSeq: natural }),
    opened.extend({ offset: natural }).nullable(),
  ),
  /** Records that the objects now refuse generations before this one, which clears `fenceDue`. */
  recordFence: call(at.extend({ generation: natural }), opened),
  /**
   * Marks a copy as stale. It does nothing if the generation has changed, or if the object is a stripe's last good
   * copy. `damaged` is false for a copy that has only missed writes while its server was unavailable.
   */
  markStale: call(at.extend({ generation: natural, object: natural, damaged: z.boolean() }), opened),
  /** Asks the keeper to check a file in which a client has found damage that it could not work around. */
  requestCheck: call(at, nothing),
  /**
   * Records what a check of this generation has found. The verdict `stale` marks a copy as stale, and null means that
   * it is intact. `equalAt` is the inode's version at which all copies were found or made equal. `done` clears
   * `checkDue`.
   */
  recordCheck: call(
    at.extend({
      generation: natural,
      verdicts: z.array(z.object({ id: natural, verdict: z.union([inode.fault, z.literal('stale')]).nullable() })),
      equalAt: natural.nullable(),
      done: z.boolean(),
    }),
    opened,
  ),
  /** Records that the objects have the label of this generation, which clears `labelDue`. */
  recordLabel: call(at.extend({ generation: natural }), opened),

  /** Starts a migration. Taking over from a client that has stopped raises the generation, so that fences refuse it. */
  beginMigration: call(at.extend({ generation: natural, move: inode.migrationState }), opened),
  /** Records a migration's progress, and shows that its client is still running. */
  reportMigration: call(at.extend({ id: natural, cursor: natural }), opened),
  /** Switches to the new layout. `usage` lists the objects that were filled. A null `usage` cancels the migration. */
  endMigration: call(
    change.extend({
      id: natural,
      generation: natural,
      trimSeq: natural,
      usage: usage.nullable(),
      /** The new objects include blocks that were damaged in every copy. */
      damaged: z.boolean(),
    }),
    opened,
  ),
  /**
   * Raises the generation, so that clients get past a fence that was left by a migration which is no longer running.
   */
  unblock: call(at.extend({ generation: natural }), opened),
};

const lockRequest = inode.lock.omit({ session: true });
export type LockRequest = z.infer<typeof lockRequest>;

export const lockCalls = {
  /**
   * Tests for a lock, and with `take` acquires it. Returns the conflicting lock, if any. `onConflict` says what the
   * server does before it reports one: `wait` waits briefly for its release, and `askHolder` asks the holder whether it
   * has just closed the file.
   */
  lock: call(
    at.extend({ lock: lockRequest, take: z.boolean(), onConflict: z.enum(['report', 'askHolder', 'wait']) }),
    inode.lock.nullable(),
  ),
  /** Returns the caller's locks on the file. */
  ownLocks: call(at, z.array(inode.lock)),
  unlock: call(at.extend({ lock: lockRequest }), nothing),
};

/** See `FileFacts` in policy/layout/restore.ts. */
const fileFacts = fileState
  .pick({ generation: true, layout: true, trimSeq: true, trimTo: true })
  .extend({ size: natural, mtimeNs: timeNs });

/**
 * The calls of `fsck --repair` and of restores. Each does nothing if its target has changed since the caller saw it.
 */
export const repairCalls = {
  setCounts: call(at.extend({ version: natural, nlink: natural, entries: natural }), nothing),
  /** Removes an entry whose inode is missing. */
  dropEntry: call(at.extend({ name }), nothing),
  /** Links the unreachable inode `orphan` into the directory `ino`. */
  adopt: call(at.extend({ name, orphan: natural, version: natural }), nothing),
  /** Recreates the inode `orphan` for data that was found on the disks, and links it into the directory `ino`. */
  recreate: call(
    at.extend({ name, orphan: natural, mode: natural, uid: natural, gid: natural, facts: fileFacts }),
    z.boolean(),
  ),
  /** Gives a restored inline file the size, modification time and contents of a later version. */
  restoreContents: call(at.extend({ attr, contents }), nothing),
  /** Recreates an inline file that is newer than the restored store, and links it into the directory `ino`. */
  recreateInline: call(at.extend({ name, attr, contents }), nothing),
  /** Gives a restored file the layout and size found on the disks. Returns false if its `version` has changed. */
  relocate: call(at.extend({ version: natural, facts: fileFacts }), z.boolean()),
  /**
   * After a restore, skips numbers that may have been used since the backup. New inodes in the file set of `ino` are
   * numbered from `margin` above it. Sent to the root with `highestFileset`, it does the same for file set numbers.
   */
  skipNumbers: call(at.extend({ margin: natural, highestFileset: natural.nullable() }), nothing),
};

/** The changes that a client may queue, and send in a batch. */
export const batchableCalls = {
  create: nameCalls.create,
  link: nameCalls.link,
  remove: nameCalls.remove,
  rename: nameCalls.rename,
  commitFile: fileCalls.commitFile,
};
export type BatchableCalls = typeof batchableCalls;

const batched = z.discriminatedUnion('name', [
  z.object({ name: z.literal('create'), args: batchableCalls.create.args.omit({ once: true }) }),
  z.object({ name: z.literal('link'), args: batchableCalls.link.args.omit({ once: true }) }),
  z.object({ name: z.literal('remove'), args: batchableCalls.remove.args.omit({ once: true }) }),
  z.object({ name: z.literal('rename'), args: batchableCalls.rename.args.omit({ once: true }) }),
  z.object({ name: z.literal('commitFile'), args: batchableCalls.commitFile.args.omit({ once: true }) }),
]);
export type BatchedChange = z.infer<typeof batched>;

const applied = z.discriminatedUnion('name', [
  z.object({ name: z.literal('create'), result: batchableCalls.create.result }),
  z.object({ name: z.literal('link'), result: batchableCalls.link.result }),
  z.object({ name: z.literal('remove'), result: batchableCalls.remove.result }),
  z.object({ name: z.literal('rename'), result: batchableCalls.rename.result }),
  z.object({ name: z.literal('commitFile'), result: batchableCalls.commitFile.result }),
]);
export type AppliedChange = z.infer<typeof applied>;

/** Returns the inode number of the file if the change has carried a write that was not stored. */
export function refusedWriteOf({ args }: BatchedChange, { result }: AppliedChange): number | undefined {
  const hasWrite = 'changes' in args && Boolean(args.changes?.write);
  return hasWrite && 'stored' in result && !result.stored ? result.attr.ino : undefined;
}

export const batchCalls = {
  /** Makes the changes in order and in one commit, up to the first with a refused write. Returns the result of each. */
  applyAll: call(change.extend({ changes: z.array(batched).max(MAX_BATCHED_CHANGES) }), z.array(applied)),
};

export const namespaceCalls = {
  ...repairCalls,
  ...nameCalls,
  ...attributeCalls,
  ...fileCalls,
  ...lockCalls,
  ...batchCalls,
};
export type NamespaceCalls = typeof namespaceCalls;

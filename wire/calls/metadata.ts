import { z } from 'zod';
import { bytes, natural, nothing } from '../model/basics.js';
import * as inode from '../model/inode.js';
import { workloadSummary } from '../model/reports.js';
import { call } from './table.js';

const { attr, fileState, timeNs } = inode;
const name = z.string();

/** Every call goes to the owner of `ino`. */
const at = z.object({ ino: natural });

/**
 * A call that must apply only once. A client runs one call at a time in each slot; the server keeps the slot's
 * last result in the same commit as its effects, and gives it again to a retried call.
 */
export const once = z.object({ slot: natural.max(255), seq: natural, retried: z.boolean() });
export type RequestSlot = z.infer<typeof once>;
const change = at.extend({ once });

const opened = z.object({ attr, file: fileState });
export type Opened = z.infer<typeof opened>;
const described = z.object({ attr, file: fileState.nullable() });
/** The directory that learns its layout from this file's requests, if any does. */
const learner = natural.nullable();
/** What the data servers have last said of a file's objects. */
const usage = z.array(z.object({ id: natural, allocatedBytes: natural, written: z.boolean(), version: natural }));
export type Usage = z.infer<typeof usage>;
/** The attributes are missing when another server owns the inode. */
const entry = z.object({ name, ino: natural, type: natural, attr: attr.nullable() });
export type Entry = z.infer<typeof entry>;
const newTime = z.union([timeNs, z.literal('now')]).optional();

export const RENAME_NOREPLACE = 1;
export const RENAME_EXCHANGE = 2;
export const XATTR_CREATE = 1;
export const XATTR_REPLACE = 2;

export const nameCalls = {
  lookup: call(at.extend({ name }), entry.nullable()),
  list: call(
    at.extend({ after: name, limit: natural.min(1).max(4096), withAttrs: z.boolean() }),
    z.object({ parent: natural, entries: z.array(entry) }),
  ),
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
    }),
    described.extend({ parent: attr, learner }),
  ),
  link: call(change.extend({ name, target: natural }), z.object({ attr, parent: attr })),
  remove: call(change.extend({ name, directory: z.boolean() }), z.object({ attr, parent: attr })),
  rename: call(
    change.extend({ name, toIno: natural, toName: name, flags: natural }),
    /** The moved inode, any displaced one, and the parents. */
    z.object({ changed: z.array(attr) }),
  ),
};

export const attributeCalls = {
  getattr: call(at, attr),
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
  readlink: call(at, name),
  getXattr: call(at.extend({ name }), bytes.nullable()),
  listXattrs: call(at, z.array(name)),
  /** A null value removes. */
  setXattr: call(change.extend({ name, value: bytes.nullable(), flags: natural }), attr),
  /** The name under which the inode was last linked. */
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
  /** What a new file in this directory would get; `from` is the directory whose template gives the regions. */
  templateFor: call(at, inode.template.extend({ regions: inode.regions, from: natural.nullable() })),
  setTemplate: call(at.extend({ template: inode.template.nullable() }), nothing),
  /** Adds to what the directory knows of its workload. Returns the layout that it then gives new files, if it has learnt one. */
  learn: call(change.extend({ summary: workloadSummary }), inode.template.nullable()),
  setSpread: call(at.extend({ spread: z.boolean() }), nothing),
};

export const fileCalls = {
  /** A file without a name is given only to a client that `holds` it already. */
  open: call(at.extend({ write: z.boolean(), alreadyOpen: z.boolean() }), opened.extend({ learner })),
  closeWriter: call(at, nothing),
  /**
   * Records writes that the data servers have. `exact` usage may be lower than what is known. Unless `trimSeq` is null,
   * the size counts only if there has been no truncation since. So it does no harm if it is applied twice.
   */
  recordWrites: call(
    at.extend({ size: natural, trimSeq: natural.nullable(), mtimeNs: timeNs, usage, exact: z.boolean() }),
    opened,
  ),
  /** Makes everything committed so far survive a power cut. */
  sync: call(at, nothing),
  recordTruncate: call(at.extend({ seq: natural, usage }), opened),
  /** Reserves bytes at the end, and returns their offset. Null if there has been a truncation since `trimSeq`. */
  append: call(change.extend({ bytes: natural, atLeast: natural, trimSeq: natural }), natural.nullable()),
  /** The objects refuse the generations before this one. */
  recordFence: call(at.extend({ generation: natural }), opened),
  /**
   * Does nothing if the generation has passed, or if the object is a stripe's last good copy.
   * A copy that is not `damaged` has only been absent.
   */
  markStale: call(at.extend({ generation: natural, object: natural, damaged: z.boolean() }), opened),
  /** Has the keeper check a file in which a client has met damage that it could not get around. */
  requestCheck: call(at, nothing),
  /**
   * What a check of this generation has found. A `stale` verdict gives the copy up, and null says that it is sound.
   * `equalAt` is the version of the inode at which all copies were found or made equal, and `done` ends `checkDue`.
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
  /** The objects have the label of this generation. */
  recordLabel: call(at.extend({ generation: natural }), opened),

  /** Starts a migration. Taking over one whose mover has stopped raises the generation, to fence that mover off. */
  beginMigration: call(at.extend({ generation: natural, move: inode.migrationState }), opened),
  reportMigration: call(at.extend({ id: natural, cursor: natural }), opened),
  /** Switches to the new layout, or with a null `usage` gives the migration up. `usage` lists the objects filled. */
  endMigration: call(
    change.extend({
      id: natural,
      generation: natural,
      trimSeq: natural,
      usage: usage.nullable(),
      /** Blocks that no copy could give have been carried over. */
      damaged: z.boolean(),
    }),
    opened,
  ),
  /** Gets clients past a fence that no running mover needs, by raising the generation. */
  unblock: call(at.extend({ generation: natural }), opened),
};

const lockRequest = inode.lock.omit({ session: true });
export type LockRequest = z.infer<typeof lockRequest>;

export const lockCalls = {
  /**
   * Returns the lock that is in the way, if any. With the `patience` "wait" it first waits a little for that one to go,
   * and with "ask" it first asks the holder whether it has just closed the file.
   */
  lock: call(
    at.extend({ lock: lockRequest, take: z.boolean(), onConflict: z.enum(['report', 'askHolder', 'wait']) }),
    inode.lock.nullable(),
  ),
  /** The caller's locks on the file. */
  ownLocks: call(at, z.array(inode.lock)),
  unlock: call(at.extend({ lock: lockRequest }), nothing),
};

/** See `FileFacts` in policy/restore.ts. */
const fileFacts = fileState
  .pick({ generation: true, layout: true, trimSeq: true, trimTo: true })
  .extend({ size: natural, mtimeNs: timeNs });

/** For `fsck --repair` and for restores. Each does nothing if what it would mend has changed since it was seen. */
export const repairCalls = {
  setCounts: call(at.extend({ version: natural, nlink: natural, entries: natural }), nothing),
  /** Removes an entry whose inode is missing. */
  dropEntry: call(at.extend({ name }), nothing),
  /** Gives an inode that no path leads to a name in the directory `ino`. */
  adopt: call(at.extend({ name, orphan: natural, version: natural }), nothing),
  /** Makes the inode `orphan` anew for data that the disks hold, under a name in the directory `ino`. */
  recreate: call(
    at.extend({ name, orphan: natural, mode: natural, uid: natural, gid: natural, facts: fileFacts }),
    z.boolean(),
  ),
  /** Puts a restored file where the disks say that it is. Returns false if its `version` has passed. */
  relocate: call(at.extend({ version: natural, facts: fileFacts }), z.boolean()),
  /** Has the numbers of the file set of `ino` go on `margin` above it, and likewise those of file sets, at the root. */
  skipNumbers: call(at.extend({ margin: natural, highestFileset: natural.nullable() }), nothing),
};

export const namespaceCalls = { ...repairCalls, ...nameCalls, ...attributeCalls, ...fileCalls, ...lockCalls };
export type NamespaceCalls = typeof namespaceCalls;

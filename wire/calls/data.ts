// The calls that a data server answers. File data travels as a frame's payload, beside the arguments or the result.
import { z } from 'zod';
import { MAX_PAYLOAD_BYTES } from '../frames.js';
import { bytes, natural, nothing, serverId } from '../model/basics.js';
import { backupId, journalSegment } from '../model/disks.js';
import { deviceStats } from '../model/reports.js';
import { objectName, pingCalls } from './cluster.js';
import { call } from './table.js';

/** The user as which scrub, repair and migration run. No process has this uid. */
export const BACKGROUND_UID = 0xffffffff;
/** An object is a file on the device, so it must stay below ext4's limit of 16 TiB. */
export const MAX_OBJECT_BYTES = 2 ** 43;
/** A data server spreads its objects over this many folders, by inode number. */
export const OBJECT_BUCKETS = 256;
/** `trackChanges` records changes in units of this many bytes. */
export const CHANGE_UNIT_BYTES = 256 << 10;

/** An object is stored, checked and repaired in segments of this many bytes. */
export const SEGMENT_BYTES = 2 << 20;

const offset = natural.max(MAX_OBJECT_BYTES);
const length = natural.max(MAX_PAYLOAD_BYTES);

/**
 * The arguments of every call on one object. The call fails with:
 * - ESTALE if the object's fence refuses the caller's `generation` of the layout;
 * - EUCLEAN if the object is damaged, or if it `mustExist` and is missing or older than `minVersion`;
 * - ESUSPECT if it may have lost writes in a power loss, and `hasOtherCopy` says that there is another good copy.
 */
const access = objectName.extend({
  generation: natural,
  uid: natural,
  mustExist: z.boolean(),
  minVersion: natural,
  hasOtherCopy: z.boolean(),
});
export type ObjectAccess = z.infer<typeof access>;

/** What a change records in the object's header, so that repairs and restores can rely on it later. */
const headerUpdate = z.object({
  /** The sequence number of the file's last truncation, as far as the caller knows. */
  trimSeq: natural,
  version: natural,
  /** The file is at least this long. */
  fileEnd: natural,
  /** If not 0, some copy has been stale since this generation, and the object must record which blocks change. */
  degradedFrom: natural,
  /** The label is null if the object already has the one for this layout. */
  label: bytes.nullable(),
});
export type HeaderUpdate = z.infer<typeof headerUpdate>;
const update = access.extend(headerUpdate.shape);

const objectStatus = z.object({
  allocatedBytes: natural,
  /** Whether the object has data or preallocated space. */
  written: z.boolean(),
  version: natural,
  /** The number of power losses in which the object may have lost writes that were not synced. */
  powerLossCount: natural,
  /** The `trimSeq` of the last truncation that was applied to this object while it existed. */
  truncatedSeq: natural,
});
export type ObjectStatus = z.infer<typeof objectStatus>;

const listing = z.object({
  bucket: natural.max(OBJECT_BUCKETS - 1),
  after: z.string(),
  limit: natural.min(1).max(10_000),
});

/** See `FoundObject` in policy/layout/restore.ts. */
const header = objectStatus.extend({
  trimSeq: natural,
  fileEnd: natural,
  fence: natural,
  incomplete: z.boolean(),
  suspect: z.boolean(),
});
export type ObjectHeader = z.infer<typeof header>;

const source = z.object({ server: serverId, access });

const space = z.object({
  /** Identifies the underlying file system, so it is equal for servers that share one. */
  volume: z.string(),
  totalBytes: natural,
  usedBytes: natural,
  freeBytes: natural,
});
export type DeviceSpace = z.infer<typeof space>;

export const dataCalls = {
  ...pingCalls,
  /**
   * Reads whole blocks, and returns their checksums. The data stops where the object ends. `stream` says that the
   * reader is sequential, so the server should read ahead.
   */
  read: call(access.extend({ offset, length, stream: z.boolean() }), bytes),
  /** An `appended` write fails with ECANCELED if the object has seen a later truncation, which has moved the end. */
  write: call(update.extend({ offset, checksums: bytes, appended: z.boolean().optional() }), objectStatus),
  sync: call(access, objectStatus),
  /** Truncates the object to `length`, unless it has already seen this `trimSeq`. */
  truncate: call(update.extend({ length: natural }), objectStatus),
  punch: call(update.extend({ offset, length: natural }), objectStatus),
  allocate: call(update.extend({ offset, length: offset }), objectStatus),
  /** Returns the offset of the next data or hole at or after `offset`, or null if there is no more data. */
  seek: call(access.extend({ offset: natural, hole: z.boolean() }), natural.nullable()),
  /** Replaces one block with the payload, if the stored block still fails its checksum. */
  repairBlock: call(access.extend({ offset, checksums: bytes }), nothing),

  /** Starts to track the object's changes for a migration. Returns true if they were being tracked for it already. */
  trackChanges: call(objectName.extend({ migrationId: natural }), z.boolean()),
  /**
   * Returns the offsets of the units that changed after change number `since`, and the latest number as `upTo`.
   * Fails with ECANCELED if the server has lost track, as it does when it restarts.
   */
  listChanges: call(
    objectName.extend({ migrationId: natural, since: natural }),
    z.object({ offsets: z.array(natural), upTo: natural }),
  ),
  /** Makes the object durably refuse generations before the request's. It creates the object if necessary. */
  fence: call(access, header),
  /** Like `fence`, for an object that `pull` will fill. The object keeps its data, unless its header is damaged. */
  beginFill: call(access, nothing),
  /**
   * Copies a range within one segment from the first of `sources`, and tries the other sources for damaged blocks.
   * If `missedFrom` is not 0, it copies only the blocks that have changed since that generation.
   *
   * If no copy has an intact block, the call fails with EBADMSG. With `keepDamage`, the block is instead counted in
   * `badBlocks`, and stored so that reading it fails here too. If a source fails, the error is EREMOTEIO.
   * `next` is the offset at which either object has more data.
   */
  pull: call(
    access.extend({ offset, length, sources: z.array(source).min(1), missedFrom: natural, keepDamage: z.boolean() }),
    z.object({ copiedBytes: natural, badBlocks: natural, next: natural.nullable() }),
  ),
  /**
   * A server that pulls asks its source for this: the checksums of a range within one segment, and a bit for each
   * block that has changed since the generation `since`.
   */
  summarizeRange: call(
    access.extend({ offset, length, since: natural }),
    z.object({ checksums: bytes, changed: bytes, length: natural, trimSeq: natural, next: natural.nullable() }),
  ),
  /** Durably marks a filled object as complete. Fails with ECANCELED if the server has lost power since `beginFill`. */
  seal: call(access.extend({ trimSeq: natural, version: natural, fileEnd: natural }), objectStatus),
  /** Stores the label durably, if the object exists. */
  label: call(access.extend({ label: bytes }), nothing),
  /**
   * Returns the object's header, or null if the object is absent and need not exist. With `revive`, an object that
   * must exist is brought back from the quarantine if necessary.
   */
  inspect: call(access.extend({ revive: z.boolean() }), header.nullable()),
  /**
   * Verifies blocks on the device, and returns their checksums so that copies can be compared. Different data can have
   * equal checksums, but not an equal `digest`, which is a SHA-256. With `withData` the blocks come as the payload.
   */
  check: call(
    access.extend({ offset, length, digest: z.boolean(), withData: z.boolean() }),
    z.object({ badOffsets: z.array(natural), checksums: bytes, digest: z.string(), nextData: natural.nullable() }),
  ),

  /** Lists one page of a bucket, without opening the objects. */
  objects: call(
    listing,
    z.array(objectName.extend({ file: z.string(), allocatedBytes: natural, changedMs: natural, usedMs: natural })),
  ),
  /** Like `objects`, but returns each object's header and label. Objects with a damaged header are left out. */
  inventory: call(
    listing,
    z.object({
      objects: z.array(objectName.extend({ header, label: bytes.nullable() })),
      next: z.string().nullable(),
    }),
  ),
  /** Moves objects to the quarantine, where they stay for a week before they are deleted. */
  quarantine: call(z.array(objectName), nothing),
  /** Deletes what is in the quarantine, or brings it back. Returns the number of objects. */
  emptyQuarantine: call(z.enum(['purge', 'revive']), natural),

  /**
   * Appends the payload to a backup. The backup is listed only once its `last` part has brought the cluster's `config`.
   */
  putBackup: call(
    z.object({ id: backupId, offset: natural, last: z.object({ config: z.string() }).nullable() }),
    nothing,
  ),
  backups: call(nothing, z.array(z.object({ id: backupId, bytes: natural }))),
  dropBackups: call(z.array(backupId), nothing),
  /** Appends the payload to a segment of the journal of inline files. */
  appendJournal: call(journalSegment, nothing),
  journalSegments: call(nothing, z.array(journalSegment)),
  /** The reply's payload is the segment, and the result its length. */
  readJournal: call(journalSegment, natural),
  /** Deletes the segments that were begun before this time. */
  pruneJournal: call(natural, nothing),
  space: call(nothing, space),
  stats: call(nothing, deviceStats),

  /** Creates the probe's scratch file, and returns its size, which the free space may limit. A size of 0 deletes it. */
  probeFile: call(natural, natural),
  /** Times requests to the scratch file, one at a time and bypassing the page cache. */
  probe: call(
    z.object({ write: z.boolean(), bytes: length.min(1), offsets: z.array(natural).max(4096), maxSeconds: z.number() }),
    z.array(z.number()),
  ),
  /** Replies with this many bytes, to time the network. */
  echo: call(length, nothing),
};
export type DataCalls = typeof dataCalls;

import { z } from 'zod';
import { MAX_PAYLOAD_BYTES } from '../frames.js';
import { bytes, natural, nothing, serverId } from '../model/basics.js';
import { backupId } from '../model/disks.js';
import { deviceStats } from '../model/reports.js';
import { objectName, pingCalls } from './cluster.js';
import { call } from './table.js';

/** The user as which scrub, repair and migration run. No process has this uid. */
export const BACKGROUND_UID = 0xffffffff;
/** An object is a file on the device, and ext4 ends those at 16 TiB. */
export const MAX_OBJECT_BYTES = 2 ** 43;
export const OBJECT_BUCKETS = 256;
/** A watch records changes in units of this many bytes. */
export const CHANGE_UNIT_BYTES = 256 << 10;

/** An object is stored, checked and repaired in segments of this many bytes. */
export const SEGMENT_BYTES = 2 << 20;

const offset = natural.max(MAX_OBJECT_BYTES);
const length = natural.max(MAX_PAYLOAD_BYTES);

/**
 * A request fails with ESTALE if a migration has fenced its generation off. It fails with EUCLEAN if the object is
 * damaged, or if it `mustExist` and is missing or older than `minVersion`. If it has another good copy, and so is
 * `hasOtherCopy`, it may fail with ESUSPECT.
 */
const access = objectName.extend({
  generation: natural,
  uid: natural,
  mustExist: z.boolean(),
  minVersion: natural,
  hasOtherCopy: z.boolean(),
});
export type ObjectAccess = z.infer<typeof access>;

/** What a change leaves in the object's header, as evidence for repairs and restores. */
const evidence = z.object({
  trimSeq: natural,
  version: natural,
  /** The file is at least this long. */
  fileEnd: natural,
  /** Unless it is 0, some copy has been stale since this generation, and the changed blocks are recorded for it. */
  degradedFrom: natural,
  /** Null if the object has been given this layout's already. */
  label: bytes.nullable(),
});
export type HeaderUpdate = z.infer<typeof evidence>;
const update = access.extend(evidence.shape);

/**
 * `powerLossCount` counts the power losses in which the object may have lost what was not synced. `truncatedSeq` is the last
 * truncation that has found the object there, and has cut it.
 */
const stored = z.object({
  allocatedBytes: natural,
  written: z.boolean(),
  version: natural,
  powerLossCount: natural,
  truncatedSeq: natural,
});
export type ObjectStatus = z.infer<typeof stored>;

const listing = z.object({
  bucket: natural.max(OBJECT_BUCKETS - 1),
  after: z.string(),
  limit: natural.min(1).max(10_000),
});

/** See `FoundObject` in policy/restore.ts. */
const header = stored.extend({
  trimSeq: natural,
  fileEnd: natural,
  fence: natural,
  incomplete: z.boolean(),
  suspect: z.boolean(),
});
export type ObjectHeader = z.infer<typeof header>;

const source = z.object({ server: serverId, access });

const space = z.object({
  /** The same for servers that share a file system. */
  volume: z.string(),
  totalBytes: natural,
  usedBytes: natural,
  freeBytes: natural,
});
export type DeviceSpace = z.infer<typeof space>;

export const dataCalls = {
  ...pingCalls,
  /** Whole blocks, with their checksums. The reply stops where the object ends. A `stream` will want what follows too. */
  read: call(access.extend({ offset, length, stream: z.boolean() }), bytes),
  /** An `appended` write fails with ECANCELED if the object has seen a later truncation, which has moved the end. */
  write: call(update.extend({ offset, checksums: bytes, appended: z.boolean().optional() }), stored),
  sync: call(access, stored),
  /** Cuts the object to `length`, unless it has seen this `trimSeq`. */
  truncate: call(update.extend({ length: natural }), stored),
  punch: call(update.extend({ offset, length: natural }), stored),
  allocate: call(update.extend({ offset, length: offset }), stored),
  /** The next data or hole at or after `offset`; null if there is no more data. */
  seek: call(access.extend({ offset: natural, hole: z.boolean() }), natural.nullable()),
  /** Replaces one block with the payload, if it still fails its sum. */
  repairBlock: call(access.extend({ offset, checksums: bytes }), nothing),

  /** Records changes for a migration. Says whether that has been going on since the migration began. */
  trackChanges: call(objectName.extend({ migrationId: natural }), z.boolean()),
  /** The offsets of the units changed after `since`. Fails with ECANCELED if the watch has been lost. */
  listChanges: call(
    objectName.extend({ migrationId: natural, since: natural }),
    z.object({ offsets: z.array(natural), upTo: natural }),
  ),
  /** Refuses earlier generations than the request's from now on, also after a power cut. Makes the object. */
  fence: call(access, header),
  /** Like `fence`, for an object that `pull` is to fill. What it has stays, unless its header is damaged. */
  beginFill: call(access, nothing),
  /**
   * Makes a range within one segment equal to that of the first of `sources`, and tries the others for its bad blocks.
   * Unless `missedFrom` is 0, it takes only the blocks that have changed since. A block that no copy has fails the call
   * with EBADMSG; with `keepDamage` it is counted, and stored so that it gives an error here too.
   * `next` is where either object has more data. The failure of a source is EREMOTEIO.
   */
  pull: call(
    access.extend({ offset, length, sources: z.array(source).min(1), missedFrom: natural, keepDamage: z.boolean() }),
    z.object({ copiedBytes: natural, badBlocks: natural, next: natural.nullable() }),
  ),
  /** For a server that pulls: the checksums of a range within one segment, and a bit for each block changed `since`. */
  summarizeRange: call(
    access.extend({ offset, length, since: natural }),
    z.object({ checksums: bytes, changed: bytes, length: natural, trimSeq: natural, next: natural.nullable() }),
  ),
  /** Ends the filling of an object, durably. Fails with ECANCELED if the power was cut meanwhile. */
  seal: call(access.extend({ trimSeq: natural, version: natural, fileEnd: natural }), stored),
  /** Stores the label durably, if the object exists. */
  label: call(access.extend({ label: bytes }), nothing),
  /** Null if the object need not exist, and does not. With `revive`, one that must is looked for in the quarantine. */
  inspect: call(access.extend({ revive: z.boolean() }), header.nullable()),
  /**
   * Checks blocks on the device against their checksums, and returns the checksums so that copies can be compared. Unlike checksums,
   * a `digest` differs for any other data. With `withData` the blocks follow.
   */
  check: call(
    access.extend({ offset, length, digest: z.boolean(), withData: z.boolean() }),
    z.object({ badOffsets: z.array(natural), checksums: bytes, digest: z.string(), nextData: natural.nullable() }),
  ),

  objects: call(
    listing,
    z.array(objectName.extend({ file: z.string(), allocatedBytes: natural, changedMs: natural, usedMs: natural })),
  ),
  /** Like `objects`, with what they say of themselves. Those with a damaged header are left out. */
  inventory: call(
    listing,
    z.object({
      objects: z.array(objectName.extend({ header, label: bytes.nullable() })),
      next: z.string().nullable(),
    }),
  ),
  /** Sets objects aside for a week. */
  quarantine: call(z.array(objectName), nothing),
  /** Deletes what is in the quarantine, or brings it back. Returns the number of objects. */
  emptyQuarantine: call(z.enum(['purge', 'revive']), natural),

  /** Adds the payload to a backup, which counts once its `last` part has come with the cluster's `config`. */
  putBackup: call(
    z.object({ id: backupId, offset: natural, last: z.object({ config: z.string() }).nullable() }),
    nothing,
  ),
  backups: call(nothing, z.array(z.object({ id: backupId, bytes: natural }))),
  dropBackups: call(z.array(backupId), nothing),
  space: call(nothing, space),
  stats: call(nothing, deviceStats),

  /** Makes the probe's scratch file, as large as there is room for, and returns its size. 0 deletes it. */
  probeFile: call(natural, natural),
  /** Times requests to the scratch file, one after another and past the page cache. */
  probe: call(
    z.object({ write: z.boolean(), bytes: length.min(1), offsets: z.array(natural).max(4096), maxSeconds: z.number() }),
    z.array(z.number()),
  ),
  /** Replies with this many bytes, to time the network. */
  echo: call(length, nothing),
};
export type DataCalls = typeof dataCalls;

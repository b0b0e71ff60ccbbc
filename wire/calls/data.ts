import { z } from 'zod';
import { MAX_PAYLOAD_BYTES } from '../frames.js';
import { bytes, natural, nothing } from '../model/basics.js';
import { deviceStats } from '../model/reports.js';
import { objectName, pingCalls } from './cluster.js';
import { call } from './table.js';

/** The user as which scrub, repair and migration run. No process has this uid. */
export const BACKGROUND_UID = 0xffffffff;
/** An object is a file on the device, and ext4 ends those at 16 TiB. */
export const MAX_OBJECT_BYTES = 2 ** 43;
export const OBJECT_BUCKETS = 256;
/** A watch records changes in units of this many bytes. */
export const WATCHED_BYTES = 256 << 10;

const offset = natural.max(MAX_OBJECT_BYTES);
const length = natural.max(MAX_PAYLOAD_BYTES);

/**
 * A request fails with ESTALE if a migration has fenced its generation off, and with EUCLEAN if the object is
 * damaged, or missing though it `mustExist`. If it has another good copy, and so is `mirrored`, it may fail with ESUSPECT.
 */
const access = objectName.extend({ generation: natural, uid: natural, mustExist: z.boolean(), mirrored: z.boolean() });
export type ObjectAccess = z.infer<typeof access>;
const update = access.extend({ trimSeq: natural });

/** `cuts` counts the power cuts in which the object may have lost what was not synced. */
const stored = z.object({ allocatedBytes: natural, cuts: natural });
export type Stored = z.infer<typeof stored>;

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
  /** Whole blocks, with their sums. The reply stops where the object ends. A `stream` will want what follows too. */
  read: call(access.extend({ offset, length, stream: z.boolean() }), bytes),
  write: call(update.extend({ offset, sums: bytes }), stored),
  sync: call(access, stored),
  /** Cuts the object to `length`, unless it has seen this `trimSeq`. */
  trim: call(update.extend({ length: natural }), stored),
  punch: call(update.extend({ offset, length: natural }), stored),
  allocate: call(update.extend({ offset, length: offset }), stored),
  /** The next data or hole at or after `offset`; null if there is no more data. */
  seek: call(access.extend({ offset: natural, hole: z.boolean() }), natural.nullable()),
  /** Replaces one block with the payload, if it still fails its sum. */
  mend: call(access.extend({ offset, sums: bytes }), nothing),

  /** Records changes for a migration. Says whether that has been going on since the migration began. */
  watch: call(objectName.extend({ move: natural }), z.boolean()),
  /** The offsets of the units changed after `since`. Fails with ECANCELED if the watch has been lost. */
  changes: call(
    objectName.extend({ move: natural, since: natural }),
    z.object({ offsets: z.array(natural), upTo: natural }),
  ),
  /** Refuses earlier generations than the request's from now on, also after a power cut. Makes the object. */
  fence: call(access, stored),

  /** Checks blocks on the device against their sums, and returns the sums so that copies can be compared. */
  check: call(
    access.extend({ offset, length }),
    z.object({ badOffsets: z.array(natural), sums: bytes, nextData: natural.nullable() }),
  ),
  objects: call(
    z.object({ bucket: natural.max(OBJECT_BUCKETS - 1), after: z.string(), limit: natural.min(1).max(10_000) }),
    z.array(objectName.extend({ file: z.string(), allocatedBytes: natural, changedMs: natural, usedMs: natural })),
  ),
  drop: call(z.array(objectName), nothing),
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

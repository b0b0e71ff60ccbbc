import { z } from 'zod';
import { copies, natural } from './basics.js';

export const ROOT_INO = 1;
export const MAX_NAME_BYTES = 255;
export const MAX_TARGET_BYTES = 4095;
export const MAX_FILE_BYTES = Number.MAX_SAFE_INTEGER;
export const MAX_XATTR_VALUE_BYTES = 64 << 10;
/** The extended attribute that gives a program privileges. */
export const CAPABILITY_XATTR = 'security.capability';
const MAX_TIME_NS = 2n ** 63n - 1n;

export const S_IFMT = 0o170000;
export const S_IFDIR = 0o040000;
export const S_IFREG = 0o100000;
export const S_IFLNK = 0o120000;
export const S_ISUID = 0o4000;
export const S_ISGID = 0o2000;
export const S_ISVTX = 0o1000;

export const timeNs = z.int64();

export const attr = z.object({
  ino: natural,
  mode: natural,
  nlink: natural,
  uid: natural,
  gid: natural,
  rdev: natural,
  size: natural,
  allocatedBytes: natural,
  atimeNs: timeNs,
  mtimeNs: timeNs,
  ctimeNs: timeNs,
  /** Rises with every change. */
  version: natural,
  /** Rises when the inode loses a name, so that a client can tell that a cached one may be wrong. */
  nameVersion: natural,
  xattrs: natural,
});
export type Attr = z.infer<typeof attr>;

export function isDirectory({ mode }: { mode: number }): boolean {
  return (mode & S_IFMT) === S_IFDIR;
}

export function isRegular({ mode }: { mode: number }): boolean {
  return (mode & S_IFMT) === S_IFREG;
}

export function isSymlink({ mode }: { mode: number }): boolean {
  return (mode & S_IFMT) === S_IFLNK;
}

export function nowNs(): bigint {
  return BigInt(Date.now()) * 1_000_000n;
}

/** Now, and later than `earlierNs` even within one tick of the clock. */
export function timeAfter(earlierNs: bigint): bigint {
  const now = nowNs();
  return now > earlierNs ? now : earlierNs + 1n;
}

/** Times outside the years 1678 to 2262 are clamped, as local file systems clamp theirs. */
export function clampTime(givenNs: bigint): bigint {
  return givenNs > MAX_TIME_NS ? MAX_TIME_NS : givenNs < -MAX_TIME_NS ? -MAX_TIME_NS : givenNs;
}

export const regions = z.array(
  z.object({
    start: natural,
    stripes: z.array(
      z.object({
        server: z.string(),
        bytes: natural,
        mirror: z.string().optional(),
        secondMirror: z.string().optional(),
      }),
    ),
  }),
);

/** What a directory prescribes for new files below it. A null field is left to the directories above. */
export const template = z.object({
  regions: regions.nullable(),
  copies: copies.nullable(),
  /** Whether the regions are learnt from the requests. */
  auto: z.boolean(),
  reason: z.string().max(1000),
});
export type Template = z.infer<typeof template>;

const objectPlace = z.object({ id: natural, server: z.string() });
export type ObjectPlace = z.infer<typeof objectPlace>;

export const fault = z.enum(['repairable', 'corrupt', 'lost', 'conflict']);

/** See `FileLayout` in policy/file-layout.ts. Here and below, a field with a default is missing in format 1. */
export const fileLayout = z.object({
  regions: z.array(
    z.object({
      start: natural,
      stripes: z.array(z.object({ bytes: natural, base: natural, copies: z.array(natural) })),
    }),
  ),
  objects: z.array(
    objectPlace.extend({
      allocatedBytes: natural,
      written: z.boolean(),
      stale: z.boolean(),
      version: natural.default(0),
      missedFrom: natural.default(0),
      fault: fault.nullable().default(null),
    }),
  ),
  reason: z.string().max(1000),
  copies: copies.default(1),
});

/** A migration under way: `layout` is being filled beside the one in use. */
export const migrationState = z.object({
  id: natural,
  layout: fileLayout,
  /** The file's bytes before this have been copied once. */
  cursor: natural,
  /** Names the sources as they were at the start. A mover that finds others must start again. */
  basis: z.string(),
  mover: z.string(),
});
export type MigrationState = z.infer<typeof migrationState>;

export const fileState = z.object({
  /** Rises whenever clients must stop using the layout that they have. */
  generation: natural,
  layout: fileLayout,
  /** Names the last truncation; an object applies each only once. */
  trimSeq: natural,
  /** Set until the objects have been cut to this file size. Whoever sees it does that before any other I/O. */
  trimTo: natural.nullable(),
  /** Where the next append goes, if that is beyond the size, and who was given the bytes before it. */
  appendAt: natural,
  appenders: z.array(z.string()),
  /** The sessions that have a file with several copies open for writing. If one dies, the copies may differ. */
  writers: z.array(z.string()),
  /** Objects of earlier generations, kept until no client can still use them. */
  retired: z.array(objectPlace),
  move: migrationState.nullable(),
  /** A writer has died, or two wrote at once: where sound copies differ, either is right. */
  mayDiffer: z.boolean().default(false),
  /** The keeper is to read all of the file, and repair what it can. */
  checkDue: z.boolean().default(false),
  /** The objects have yet to be labelled with this layout. Until they are, the retired ones stay. */
  labelDue: z.boolean().default(false),
  /** A lock was taken from a client whose lease had ended. The next holder first fences that client's writes off. */
  fenceDue: z.boolean().default(false),
  /** The size that the last truncation left, and the `trimSeq` that it came after. */
  lastTrim: z.object({ after: natural, size: natural }).nullable().default(null),
});
export type FileState = z.infer<typeof fileState>;

/** Format 1 has numbers. */
const lockedByte = z.union([z.int64().nonnegative(), natural.transform(BigInt)]);

export const lock = z.object({
  session: z.string(),
  owner: z.string().max(64),
  /** `flock` and `fcntl` locks do not see each other. */
  flock: z.boolean(),
  exclusive: z.boolean(),
  start: lockedByte,
  /** The last byte covered. */
  end: lockedByte,
  pid: natural,
});
export type Lock = z.infer<typeof lock>;

/** The mode after an unprivileged write or a change of owner. Set-group-id without group execute grants nothing. */
export function withoutSetId(mode: number): number {
  return mode & ~(S_ISUID | (mode & 0o010 ? S_ISGID : 0));
}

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
const DIRECTORY_BYTES = 4096;

export const S_IFMT = 0o170000;
export const S_IFDIR = 0o040000;
export const S_IFREG = 0o100000;
export const S_IFLNK = 0o120000;
export const S_ISUID = 0o4000;
export const S_ISGID = 0o2000;
export const S_ISVTX = 0o1000;
const S_IXGRP = 0o010;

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
  /** Rises when the inode loses a name, so that a client knows that the names it has cached may be wrong. */
  nameVersion: natural,
  xattrs: natural,
});
export type Attr = z.infer<typeof attr>;

/** Returns a copy with the given fields. A spread would give each copy a hidden class of its own, and slow its users. */
export function withAttrs(old: Attr, changes: Partial<Attr>): Attr {
  return {
    ino: changes.ino ?? old.ino,
    mode: changes.mode ?? old.mode,
    nlink: changes.nlink ?? old.nlink,
    uid: changes.uid ?? old.uid,
    gid: changes.gid ?? old.gid,
    rdev: changes.rdev ?? old.rdev,
    size: changes.size ?? old.size,
    allocatedBytes: changes.allocatedBytes ?? old.allocatedBytes,
    atimeNs: changes.atimeNs ?? old.atimeNs,
    mtimeNs: changes.mtimeNs ?? old.mtimeNs,
    ctimeNs: changes.ctimeNs ?? old.ctimeNs,
    version: changes.version ?? old.version,
    nameVersion: changes.nameVersion ?? old.nameVersion,
    xattrs: changes.xattrs ?? old.xattrs,
  };
}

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

/** Returns the current time, but always later than `earlierNs`, even within one tick of the clock. */
export function timeAfter(earlierNs: bigint): bigint {
  const now = nowNs();
  return now > earlierNs ? now : earlierNs + 1n;
}

/** Times outside the years 1678 to 2262 are clamped, as local file systems clamp theirs. */
export function clampTime(givenNs: bigint): bigint {
  if (givenNs > MAX_TIME_NS) return MAX_TIME_NS;
  if (givenNs < -MAX_TIME_NS) return -MAX_TIME_NS;
  return givenNs;
}

export const regions = z.array(
  z.object({
    start: natural,
    stripes: z.array(
      z.object({
        server: z.string(),
        bytes: natural,
        /** `mirror` and `secondMirror` are the servers of the stripe's second and third copies. */
        mirror: z.string().optional(),
        secondMirror: z.string().optional(),
      }),
    ),
  }),
);

/** What a directory prescribes for new files below it. A null field is inherited from the directories above. */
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

/** See `FileLayout` in policy/layout/file-layout.ts. Here and below, a field with a default is missing in format 1. */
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

/** A migration in progress. Its `layout` is being filled while the file's current one stays in use. */
export const migrationState = z.object({
  id: natural,
  layout: fileLayout,
  /** The first pass has copied the file up to this offset. */
  cursor: natural,
  /** Identifies the source objects as they were at the start. If they have changed, the migration must start again. */
  basis: z.string(),
  /** The session of the client that runs the migration. */
  mover: z.string(),
});
export type MigrationState = z.infer<typeof migrationState>;
/** The `basis` of a migration whose source is an inline file's contents. */
export const SPILLING = 'inline';

export const fileState = z.object({
  /** Rises whenever clients must stop using the layout that they have. */
  generation: natural,
  layout: fileLayout,
  /** The sequence number of the last truncation ("trim" in stored names). An object applies each one only once. */
  trimSeq: natural,
  /**
   * The file size that the objects have yet to be truncated to. A client that sees it does that before any other I/O.
   */
  trimTo: natural.nullable(),
  /** The offset of the next append, if earlier appends have reserved bytes beyond the size. */
  appendAt: natural,
  /** The sessions that have reserved those bytes. */
  appenders: z.array(z.string()),
  /** The sessions that have a file with several copies open for writing. If one dies, the copies may differ. */
  writers: z.array(z.string()),
  /** Objects of earlier generations, kept until no client can still use them. */
  retired: z.array(objectPlace),
  /** The migration in progress, if any. */
  move: migrationState.nullable(),
  /** A writer has died, or two wrote at once. Where intact copies differ, either one is therefore valid. */
  mayDiffer: z.boolean().default(false),
  /** The keeper must read the whole file, and repair what it can. */
  checkDue: z.boolean().default(false),
  /** The objects have yet to be labelled with this layout. Until they are, the retired ones stay. */
  labelDue: z.boolean().default(false),
  /**
   * A lock was taken from a client whose lease had ended. The next holder first fences the objects against its writes.
   */
  fenceDue: z.boolean().default(false),
  /** The last truncation: the `size` that it left, and in `after` the `trimSeq` that the file had before it. */
  lastTrim: z.object({ after: natural, size: natural }).nullable().default(null),
  /** The file's data is in the store (see contents.ts), and its layout is empty. */
  inline: z.boolean().default(false),
  /** The inline contents have failed their checksums. */
  corrupt: z.boolean().default(false),
});
export type FileState = z.infer<typeof fileState>;

const NO_LAYOUT: FileState['layout'] = { regions: [], objects: [], reason: 'inline', copies: 1 };

/** Without a layout, the file is inline. The order of the fields matches `SHAPES` in mds/keys.ts. */
export function newFileState(layout?: FileState['layout'], writers: string[] = []): FileState {
  return {
    generation: 1,
    layout: layout ?? NO_LAYOUT,
    trimSeq: 0,
    trimTo: null,
    appendAt: 0,
    appenders: [],
    writers,
    retired: [],
    move: null,
    mayDiffer: false,
    checkDue: false,
    labelDue: false,
    fenceDue: false,
    lastTrim: null,
    inline: !layout,
    corrupt: false,
  };
}

/** The order of the fields matches `SHAPES` in mds/keys.ts. */
export function newAttr(
  ino: number,
  { mode, uid, gid, rdev }: Pick<Attr, 'mode' | 'uid' | 'gid' | 'rdev'>,
  atNs: bigint,
): Attr {
  const directory = isDirectory({ mode });
  return {
    ino,
    mode,
    nlink: directory ? 2 : 1,
    uid,
    gid,
    rdev,
    size: directory ? DIRECTORY_BYTES : 0,
    allocatedBytes: 0,
    atimeNs: atNs,
    mtimeNs: atNs,
    ctimeNs: atNs,
    version: 1,
    nameVersion: 0,
    xattrs: 0,
  };
}

/** A directory with the set-group-id bit passes its group on, and to a subdirectory the bit as well. */
export function inheritFrom<T extends { mode: number; gid: number }>(parent: Attr, inode: T): T {
  if (!(parent.mode & S_ISGID)) return inode;
  return { ...inode, gid: parent.gid, mode: isDirectory(inode) ? inode.mode | S_ISGID : inode.mode };
}

/** Format 1 stores these offsets as plain numbers. */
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

/**
 * Returns the mode after an unprivileged write or a change of owner. Set-group-id stays if the group may not execute,
 * because it then grants nothing.
 */
export function withoutSetId(mode: number): number {
  return mode & ~(S_ISUID | (mode & S_IXGRP ? S_ISGID : 0));
}

// Every key of the store, and the encoding of its records. All of this is stored, so none of it may be renamed.
// INO and SET are 14 hexadecimal digits. Values are MessagePack unless the table says otherwise.
//
//   format            JSON: the format's version and the cluster's id
//   view              JSON: members, placement, data servers and settings
//   disk/SERVER       JSON: the identity and the counter of the data server's disk
//   m/outdated        text: why this store is known to be outdated; no server uses a store that has this key
//   m/changed         text: differs from heartbeat to heartbeat while the namespace changes
//   m/backup          JSON: the last backup, and where it is kept
//   m/fence/ID        text: the guard of server ID's commits, which is the incarnation that may commit
//   m/loans/ID        text: the guard of commits on inodes borrowed from ID; changes when ID recalls its loans
//   m/beat/ID         text: changes with each heartbeat of ID
//   s/SESSION         text: present while a client's session is open; says whether the client takes leases
//   e/SESSION         text: when the session expired
//   r/SESSION/SLOT    the result of the slot's last call, in the encoding of wire/codec.ts
//   i/INO             an inode
//   d/INO/NAME        an entry of the directory INO
//   c/INO             the contents of an inline file, with their checksums; absent if it has no data
//   x/INO, k/INO      the inode's extended attributes, and its locks
//   w/INO             the workload that a directory with an --auto layout has seen
//   o/INO             index for the reaper: the file has no links, or has retired objects or writers
//   t/INO             index of "unsettled" files, for the keeper: a stale copy, a migration, or a check or label due
//   b/INO             index of "faulty" files: a check has found a fault that it has not repaired
//   f/SET             present while the file set's root directory exists
//   n/SET             how many inode numbers the file set has allocated
//   sets              how many file set numbers have been allocated
//   g/SERVER/NAME     a list of objects that the data server is to delete
import { Packr } from 'msgpackr';
import { z } from 'zod';
import { rootOf } from '../policy/filesets.js';
import { bytes, natural, type ByteString } from '../wire/model/basics.js';
import { contents } from '../wire/model/contents.js';
import { attr, fileState, lock, ROOT_INO, template } from '../wire/model/inode.js';
import { workloadSummary } from '../wire/model/reports.js';
import { compiled } from '../wire/schemas.js';

export const STORE_FORMAT = 2;

/** A prime, because the roots of file sets have numbers that differ only in their high bits. */
const REMEMBERED_KEYS = 61;

/**
 * An object with exactly one of these lists of fields is stored without its field names, as an index into this table.
 * The table is therefore part of the format: add only at its end.
 */
const SHAPES = [
  'attr parent name entries spread template target file',
  'ino mode nlink uid gid rdev size allocatedBytes atimeNs mtimeNs ctimeNs version nameVersion xattrs',
  'generation layout trimSeq trimTo appendAt appenders writers retired move',
  'regions objects reason',
  'start stripes',
  'bytes base copies',
  'id server allocatedBytes written stale',
  'ino type',
  'ino object',
  'seq result',
  'attr file parent learner',
  'attr parent',
  'attr file',
  // From format 2 on.
  'generation layout trimSeq trimTo appendAt appenders writers retired move mayDiffer checkDue labelDue fenceDue lastTrim',
  'after size',
  'regions objects reason copies',
  'id server allocatedBytes written stale version missedFrom fault',
  'generation layout trimSeq trimTo appendAt appenders writers retired move mayDiffer checkDue labelDue fenceDue lastTrim inline corrupt',
  'data checksums',
].map((shape) => shape.split(' '));

const packr = new Packr({ structures: SHAPES, maxSharedStructures: SHAPES.length, copyBuffers: true });

export function encode(value: unknown): Buffer {
  return packr.pack(value);
}

export class DamagedRecordError extends Error {}

export function decode<T>(schema: z.ZodType<T>, stored: Buffer): T {
  try {
    return compiled(schema).parse(packr.unpack(stored));
  } catch (cause) {
    throw new DamagedRecordError('a record of the store cannot be decoded', { cause });
  }
}

const inode = z.object({
  attr,
  /** The directory and the name under which the inode was last linked. */
  parent: natural,
  name: z.string(),
  /** For a directory: the number of its entries. */
  entries: natural,
  /** For a directory: whether each new subdirectory starts a file set of its own. */
  spread: z.boolean(),
  /** For a directory: the layout that it gives new files below it. */
  template: template.nullable(),
  /** For a symbolic link. */
  target: z.string().nullable(),
  /** For a regular file. */
  file: fileState.nullable(),
});
export type Inode = z.infer<typeof inode>;

const dentry = z.object({ ino: natural, type: natural });
export type Dentry = z.infer<typeof dentry>;
const xattrs = z.array(z.tuple([z.string(), bytes]));
const locks = z.array(lock);
const indexEntry = z.literal(true);
const reply = z.object({ seq: natural, result: bytes });

/** Names a record. Only the server that owns the inode `home` may cache or change the record. */
export interface Key<T> {
  id: string;
  home: number;
  schema: z.ZodType<T>;
}

/** The home of records that any server may write and none caches. */
export const NO_HOME = 0;

const hexBytes = Buffer.alloc(7);

/** Formats a number as 14 hexadecimal digits, so that keys sort in numeric order. */
export function hex(number: number): string {
  hexBytes.writeUIntBE(Math.floor(number / 2 ** 32), 0, 3);
  hexBytes.writeUInt32BE(number % 2 ** 32, 3);
  return hexBytes.toString('hex');
}

function keyFor<T>(prefix: string, schema: z.ZodType<T>): (ino: number) => Key<T> {
  return (ino) => ({ id: prefix + hex(ino), home: ino, schema });
}

/** An operation asks for a key several times. A string that is used again needs no hashing to be found in a map. */
function remembering<T>(keyOf: (ino: number) => Key<T>): (ino: number) => Key<T> {
  const recent = Array.from<Key<T> | undefined>({ length: REMEMBERED_KEYS });
  return (ino) => {
    const slot = ino % REMEMBERED_KEYS;
    const known = recent[slot];
    if (known?.home === ino) return known;
    const key = keyOf(ino);
    recent[slot] = key;
    return key;
  };
}

export const PREFIX = {
  inode: 'i/',
  contents: 'c/',
  reap: 'o/',
  unsettled: 't/',
  faulty: 'b/',
  disk: 'disk/',
  fileset: 'f/',
  heartbeat: 'm/beat/',
  session: 's/',
  expiredSession: 'e/',
  entries: (ino: number): string => `d/${hex(ino)}/`,
  replies: (session: string): string => `r/${session}/`,
  garbage: (server: string): string => `g/${server}/`,
};

export const keys = {
  inode: remembering(keyFor(PREFIX.inode, inode)),
  contents: keyFor(PREFIX.contents, contents),
  xattrs: keyFor('x/', xattrs),
  locks: keyFor('k/', locks),
  workload: keyFor('w/', workloadSummary),
  reap: keyFor(PREFIX.reap, indexEntry),
  unsettled: keyFor(PREFIX.unsettled, indexEntry),
  faulty: keyFor(PREFIX.faulty, indexEntry),
  dentry: (ino: number, name: ByteString): Key<Dentry> => ({
    id: PREFIX.entries(ino) + name,
    home: ino,
    schema: dentry,
  }),
  fileset: (set: number): Key<true> => ({ id: PREFIX.fileset + hex(set), home: rootOf(set), schema: indexEntry }),
  inodeCount: (set: number): Key<number> => ({ id: `n/${hex(set)}`, home: rootOf(set), schema: natural }),
  filesetCount: { id: 'sets', home: ROOT_INO, schema: natural } satisfies Key<number>,
  reply: (session: string, slot: number): Key<z.infer<typeof reply>> => ({
    id: PREFIX.replies(session) + slot,
    home: NO_HOME,
    schema: reply,
  }),
};

export const FORMAT_KEY = 'format';
export const VIEW_KEY = 'view';
export const OUTDATED_KEY = 'm/outdated';
export const CHANGED_KEY = 'm/changed';
export const BACKUP_KEY = 'm/backup';
export const guardKey = (id: string): string => `m/fence/${id}`;
export const loanGuardKey = (id: string): string => `m/loans/${id}`;

/** The first key after all that start with `prefix`, which ends with a slash. */
export function endOf(prefix: string): string {
  return `${prefix.slice(0, -1)}0`;
}

/** A backup leaves out the keys that describe running processes: members, sessions, stored replies and locks. */
export function belongsInBackup(key: string): boolean {
  return !/^[mserk]\//.test(key);
}

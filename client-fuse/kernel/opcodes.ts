import * as attributes from './attributes.js';
import type { Handler } from './context.js';
import * as directories from './directories.js';
import * as files from './files.js';
import * as locks from './locks.js';
import * as names from './names.js';
import * as opening from './open.js';
import { write } from './write.js';

export const OPCODE = { READ: 15, INIT: 26, INTERRUPT: 36 };

export interface Row {
  name: string;
  handle: Handler;
  /** It is about an open file, whatever has become of the name. */
  byHandle?: true;
}

/** The kernel gets ENOSYS for the rest, and then does them by other means or not at all. */
export const ROWS: Partial<Record<number, Row>> = {
  1: { name: 'lookup', handle: names.lookup },
  2: { name: 'forget', handle: names.forget },
  3: { name: 'getattr', handle: attributes.getattr },
  4: { name: 'setattr', handle: attributes.setattr },
  5: { name: 'readlink', handle: names.readlink },
  6: { name: 'symlink', handle: names.symlink },
  8: { name: 'mknod', handle: names.mknod },
  9: { name: 'mkdir', handle: names.mkdir },
  10: { name: 'unlink', handle: names.remove(false) },
  11: { name: 'rmdir', handle: names.remove(true) },
  12: { name: 'rename', handle: names.rename(false) },
  13: { name: 'link', handle: names.link },
  14: { name: 'open', handle: opening.open },
  15: { name: 'read', handle: files.read, byHandle: true },
  16: { name: 'write', handle: write, byHandle: true },
  17: { name: 'statfs', handle: attributes.statfs },
  18: { name: 'release', handle: files.release },
  20: { name: 'fsync', handle: files.fsync },
  21: { name: 'setxattr', handle: attributes.setxattr },
  22: { name: 'getxattr', handle: attributes.getxattr },
  23: { name: 'listxattr', handle: attributes.listxattr },
  24: { name: 'removexattr', handle: attributes.removexattr },
  25: { name: 'flush', handle: files.flush },
  27: { name: 'opendir', handle: directories.opendir },
  28: { name: 'readdir', handle: directories.readdir(false) },
  29: { name: 'releasedir', handle: directories.releasedir },
  30: { name: 'fsyncdir', handle: directories.fsyncdir },
  31: { name: 'getlk', handle: locks.getlk },
  32: { name: 'setlk', handle: locks.setlk(false) },
  33: { name: 'setlkw', handle: locks.setlk(true) },
  35: { name: 'create', handle: opening.create },
  42: { name: 'batch_forget', handle: names.batchForget },
  43: { name: 'fallocate', handle: files.fallocate },
  44: { name: 'readdirplus', handle: directories.readdir(true) },
  45: { name: 'rename2', handle: names.rename(true) },
  46: { name: 'lseek', handle: files.lseek },
};

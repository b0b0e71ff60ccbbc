import * as attributes from './attributes.js';
import type { Handler } from './context.js';
import { copyFileRange } from './copy.js';
import * as directories from './directories.js';
import * as files from './files.js';
import * as locks from './locks.js';
import * as names from './names.js';
import { create, open } from './open.js';
import { OPCODE } from './protocol/constants.js';
import { write } from './write.js';

export interface FuseOperation {
  /** The operation's name in the log and the metrics. */
  name: string;
  handler: Handler;
  /**
   * The kernel does not retry this operation after ESTALE, because it is about an open file and not a name. It may also
   * come from the page cache, without a calling thread.
   */
  neverRetried?: true;
}

/**
 * The operations by opcode. The driver handles INIT and INTERRUPT itself. Any other opcode gets ENOSYS, after which the
 * kernel does the work by other means or not at all.
 */
export const OPERATIONS: Partial<Record<number, FuseOperation>> = {
  [OPCODE.LOOKUP]: { name: 'lookup', handler: names.lookup },
  [OPCODE.FORGET]: { name: 'forget', handler: names.forget },
  [OPCODE.GETATTR]: { name: 'getattr', handler: attributes.getattr },
  [OPCODE.SETATTR]: { name: 'setattr', handler: attributes.setattr },
  [OPCODE.READLINK]: { name: 'readlink', handler: names.readlink },
  [OPCODE.SYMLINK]: { name: 'symlink', handler: names.symlink },
  [OPCODE.MKNOD]: { name: 'mknod', handler: names.mknod },
  [OPCODE.MKDIR]: { name: 'mkdir', handler: names.mkdir },
  [OPCODE.UNLINK]: { name: 'unlink', handler: names.unlink },
  [OPCODE.RMDIR]: { name: 'rmdir', handler: names.rmdir },
  [OPCODE.RENAME]: { name: 'rename', handler: names.rename },
  [OPCODE.LINK]: { name: 'link', handler: names.link },
  [OPCODE.OPEN]: { name: 'open', handler: open },
  [OPCODE.READ]: { name: 'read', handler: files.read, neverRetried: true },
  [OPCODE.WRITE]: { name: 'write', handler: write, neverRetried: true },
  [OPCODE.STATFS]: { name: 'statfs', handler: attributes.statfs },
  [OPCODE.RELEASE]: { name: 'release', handler: files.release },
  [OPCODE.FSYNC]: { name: 'fsync', handler: files.fsync },
  [OPCODE.SETXATTR]: { name: 'setxattr', handler: attributes.setxattr },
  [OPCODE.GETXATTR]: { name: 'getxattr', handler: attributes.getxattr },
  [OPCODE.LISTXATTR]: { name: 'listxattr', handler: attributes.listxattr },
  [OPCODE.REMOVEXATTR]: { name: 'removexattr', handler: attributes.removexattr },
  [OPCODE.FLUSH]: { name: 'flush', handler: files.flush },
  [OPCODE.OPENDIR]: { name: 'opendir', handler: directories.opendir },
  [OPCODE.READDIR]: { name: 'readdir', handler: directories.readdir },
  [OPCODE.RELEASEDIR]: { name: 'releasedir', handler: directories.releasedir },
  [OPCODE.FSYNCDIR]: { name: 'fsyncdir', handler: directories.fsyncdir },
  [OPCODE.GETLK]: { name: 'getlk', handler: locks.getlk },
  [OPCODE.SETLK]: { name: 'setlk', handler: locks.setlk },
  [OPCODE.SETLKW]: { name: 'setlkw', handler: locks.setlkw },
  [OPCODE.CREATE]: { name: 'create', handler: create },
  [OPCODE.BATCH_FORGET]: { name: 'batch_forget', handler: names.batchForget },
  [OPCODE.FALLOCATE]: { name: 'fallocate', handler: files.fallocate },
  [OPCODE.READDIRPLUS]: { name: 'readdirplus', handler: directories.readdirplus },
  [OPCODE.RENAME2]: { name: 'rename2', handler: names.rename2 },
  [OPCODE.LSEEK]: { name: 'lseek', handler: files.lseek },
  [OPCODE.COPY_FILE_RANGE]: { name: 'copy_file_range', handler: copyFileRange, neverRetried: true },
};

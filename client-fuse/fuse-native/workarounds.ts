// Patches the bugs of fuse-native 2.2.6 that would damage files.
import { ERRNO } from '../../base/errno.js';
import { required } from '../../policy/assert.js';
import type { Fuse, FuseClass, Operation, Reply } from './package.js';

/** The package's own number for the operation. */
const OP_UTIMENS = 12;
/** The offsets of `atime` and `mtime` in the addon's `fuse_thread_locals_t`, on 64-bit Linux. */
const ATIME_OFFSET = 104;
const MTIME_OFFSET = 112;

type Operations = Record<string, Operation>;

/** The addon passes a 64-bit time as two 32-bit words. */
function readTimeWords(call: Buffer, offset: number): [low: number, high: number] {
  return [call.readUInt32LE(offset), call.readUInt32LE(offset + 4)];
}

/**
 * The addon passes atime in place of mtime. The true mtime is in the addon's record of the call. We trust our offsets
 * into that record only if atime is found at its own.
 */
function fixUtimens(fuse: Fuse): void {
  const handler = fuse._handlers[OP_UTIMENS];
  if (!handler) return;
  fuse._handlers[OP_UTIMENS] = (call, op, path, atimeLow, atimeHigh, ...passedMtime) => {
    const [low, high] = readTimeWords(call, ATIME_OFFSET);
    const offsetsMatch = low === atimeLow && high === atimeHigh;
    const mtime = offsetsMatch ? readTimeWords(call, MTIME_OFFSET) : passedMtime;
    handler(call, op, path, atimeLow, atimeHigh, ...mtime);
  };
}

/** The package serves `fgetattr` with `getattr`, by a path that another client may have given to another file. */
function fixFgetattr(fuse: Fuse, operations: Operations): void {
  const original = Object.getPrototypeOf(fuse) as Fuse;
  const fgetattr = required(operations.fgetattr, 'the fgetattr operation');
  fuse._op_fgetattr = (reply, path, fd) => {
    const getattr = (_: string, done: Reply): void => fgetattr(path, fd, done);
    original._op_fgetattr.call({ ops: { fgetattr: getattr, getattr } }, reply, path, fd);
  };
}

/**
 * Returns a callback that copies a value into the caller's buffer. With an empty buffer, the caller wants only the
 * length.
 */
function replyInto(out: Buffer, reply: Reply): Reply {
  return (status, value) => {
    if (!Buffer.isBuffer(value)) return reply(status, out.buffer);
    if (out.length > 0) {
      const copiedBytes = value.copy(out);
      if (copiedBytes < value.length) return reply(-ERRNO.ERANGE, out.buffer);
    }
    reply(value.length, out.buffer);
  };
}

/** The package never answers ERANGE, and lets libfuse read past the end of a buffer that is too small. */
function fixXattrBounds(fuse: Fuse, operations: Operations): void {
  const getxattr = required(operations.getxattr, 'the getxattr operation');
  const listxattr = required(operations.listxattr, 'the listxattr operation');
  fuse._op_getxattr = (reply, path, name, out) => getxattr(path, name, replyInto(out, reply));
  fuse._op_listxattr = (reply, path, out) => listxattr(path, replyInto(out, reply));
}

/** Returns a patched instance of the package's class, which has not been mounted yet. */
export function createPatchedFuse(Fuse: FuseClass, path: string, operations: Operations, options: string): Fuse {
  // Our caller unmounts. The package would do it through a shell, and keep the process alive if that failed.
  Fuse.unmount = (_path, done) => done(null);
  // The core has its own deadline. The package's timeout would free a buffer that a read is still filling.
  const fuse = new Fuse(path, operations, { timeout: false });
  // The package knows only some of libfuse's options, and drops a cache timeout of 0.
  fuse._fuseOptions = () => `-o${options}`;
  fixUtimens(fuse);
  fixFgetattr(fuse, operations);
  fixXattrBounds(fuse, operations);
  return fuse;
}

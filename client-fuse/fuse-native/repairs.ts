import { ERRNO } from '../../base/errno.js';
import type { Fuse, FuseClass, Operation, Reply } from './package.js';

const OP_UTIMENS = 12;
/** Of `atime` and `mtime` in the addon's `fuse_thread_locals_t`, on 64-bit Linux. */
const [ATIME_AT, MTIME_AT] = [104, 112];

type Operations = Record<string, Operation>;

/** The addon passes atime twice. The true mtime is in the call's record, which is trusted only if atime is there too. */
function passMtime(fuse: Fuse): void {
  const handler = fuse._handlers[OP_UTIMENS];
  if (!handler) return;
  fuse._handlers[OP_UTIMENS] = (call, op = 0, path = 0, low = 0, high = 0, ...mtime) => {
    const wordsAt = (at: number): number[] => [call.readUInt32LE(at), call.readUInt32LE(at + 4)];
    const known = wordsAt(ATIME_AT).join() === [low, high].join();
    handler(call, op, path, low, high, ...(known ? wordsAt(MTIME_AT) : mtime));
  };
}

/** The package sends `fgetattr` to `getattr`, by a path that another client may have given to another file. */
function statByHandle(fuse: Fuse, operations: Operations): void {
  const original = Object.getPrototypeOf(fuse) as Fuse;
  fuse._op_fgetattr = (reply, path, fd) => {
    const getattr = (_: string, done: Reply): void => operations.fgetattr?.(path, fd, done);
    original._op_fgetattr.call({ ops: { fgetattr: getattr, getattr } }, reply, path, fd);
  };
}

/** The package never answers ERANGE, and has libfuse read past a buffer that is too small. */
function boundXattrs(fuse: Fuse, operations: Operations): void {
  const into =
    (out: Buffer, reply: Reply): Reply =>
    (status, value) => {
      if (!Buffer.isBuffer(value)) return reply(status, out.buffer);
      if (out.length > 0 && value.copy(out) < value.length) return reply(-ERRNO.ERANGE, out.buffer);
      reply(value.length, out.buffer);
    };
  fuse._op_getxattr = (reply, path, name, out) => operations.getxattr?.(path, name, into(out, reply));
  fuse._op_listxattr = (reply, path, out) => operations.listxattr?.(path, into(out, reply));
}

/** A mount that is yet to be made, with the faults of fuse-native 2.2.6 mended that would damage files. */
export function repairedFuse(Fuse: FuseClass, path: string, operations: Operations, options: string): Fuse {
  // The caller unmounts. The package would do it through a shell, and keep the process alive if that failed.
  Fuse.unmount = (_path, done) => done(null);
  // The core has its own deadline. The package's would free a buffer that a read still fills.
  const fuse = new Fuse(path, operations, { timeout: false });
  // It knows only some of libfuse's options, and drops a timeout of 0.
  fuse._fuseOptions = () => `-o${options}`;
  passMtime(fuse);
  statByHandle(fuse, operations);
  boundXattrs(fuse, operations);
  return fuse;
}

// The handlers for `fcntl` and `flock` locks.
import type { LockRequest } from '../../wire/calls/metadata.js';
import type { Context, Handler } from './context.js';
import { invalidateIfOutdated } from './pages.js';
import { LK_FLAGS, LOCK_TYPE } from './protocol/constants.js';
import { lkIn, type FileLock, type LkIn } from './protocol/decode.js';
import { lkOut } from './protocol/encode.js';
import type { FuseRequest } from './request.js';

const NO_CONFLICT: FileLock = { start: 0n, end: 0n, type: LOCK_TYPE.F_UNLCK, pid: 0 };

function toLockRequest({ fhAsOwner, owner, lk, lkFlags }: LkIn): LockRequest {
  const flock = (lkFlags & LK_FLAGS.FLOCK) !== 0;
  return {
    // An `flock` belongs to its handle. We name it by the handle's number, which is never reused, unlike the kernel's
    // `owner`.
    owner: flock ? fhAsOwner : owner,
    flock,
    exclusive: lk.type === LOCK_TYPE.F_WRLCK,
    start: lk.start,
    end: lk.end,
    pid: lk.pid,
  };
}

export const getlk: Handler = async (request, { client, handles }) => {
  const args = lkIn(request);
  const conflict = await handles.get(args.fh).file.locks.test(toLockRequest(args), request);
  if (!conflict) return request.reply(lkOut(NO_CONFLICT));
  const type = conflict.exclusive ? LOCK_TYPE.F_WRLCK : LOCK_TYPE.F_RDLCK;
  // A process id from another client would name the wrong process on this machine.
  const pid = conflict.session === client.session.name ? conflict.pid : 0;
  return request.reply(lkOut({ start: conflict.start, end: conflict.end, type, pid }));
};

function setLock(request: FuseRequest, context: Context, { wait }: { wait: boolean }): Promise<void> {
  const args = lkIn(request);
  const handle = context.handles.get(args.fh);
  const lock = toLockRequest(args);
  if (args.lk.type === LOCK_TYPE.F_UNLCK) return handle.unlock(lock);
  // The new holder must see what the previous holder has written.
  return handle.lock(lock, wait, request, () => invalidateIfOutdated(context, handle.file));
}

export const setlk: Handler = (request, context) => setLock(request, context, { wait: false });

export const setlkw: Handler = (request, context) => setLock(request, context, { wait: true });

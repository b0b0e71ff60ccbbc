import type { LockRequest } from '../../wire/calls/metadata.js';
import type { Handler } from './context.js';
import type { FuseRequest } from './device.js';
import { dropOutdated } from './pages.js';
import { LK_FLOCK, LOCK_TYPE, zeroed } from './protocol.js';

export function ownerAt(request: FuseRequest, at: number): string {
  return request.bytes(at, 8).toString('hex');
}

/** `fuse_lk_in`. */
function lockOf(request: FuseRequest): LockRequest {
  const flock = (request.u32(40) & LK_FLOCK) !== 0;
  return {
    // An `flock` belongs to its handle, whose number, unlike the kernel's for the owner, is never used again.
    owner: ownerAt(request, flock ? 0 : 8),
    flock,
    exclusive: request.u32(32) === LOCK_TYPE.WRITE,
    start: request.bigU64(16),
    end: request.bigU64(24),
    pid: request.u32(36),
  };
}

export const getlk: Handler = async (request, { client, handles }) => {
  const obstacle = await handles.get(request.u64(0)).file.locks.test(lockOf(request), request);
  const out = zeroed(24);
  out.writeUInt32LE(obstacle ? (obstacle.exclusive ? LOCK_TYPE.WRITE : LOCK_TYPE.READ) : LOCK_TYPE.UNLOCK, 16);
  if (obstacle) {
    out.writeBigUInt64LE(obstacle.start, 0);
    out.writeBigUInt64LE(obstacle.end, 8);
    // Another machine's process id would name the wrong process here.
    if (obstacle.session === client.session.name) out.writeUInt32LE(obstacle.pid, 20);
  }
  request.reply(out);
};

export function setlk(wait: boolean): Handler {
  return (request, context) => {
    const [handle, lock] = [context.handles.get(request.u64(0)), lockOf(request)];
    if (request.u32(32) === LOCK_TYPE.UNLOCK) return handle.unlock(lock);
    return handle.lock(lock, wait, request, () => dropOutdated(context, handle.file));
  };
}

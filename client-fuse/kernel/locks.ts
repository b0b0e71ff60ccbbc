import type { LockRequest } from '../../wire/calls/metadata.js';
import { MAX_FILE_BYTES } from '../../wire/model/inode.js';
import type { Handler } from './context.js';
import type { Request } from './device.js';
import { LK_FLOCK, LOCK_TYPE, writeU64, zeroed } from './protocol.js';

const OFFSET_MAX = 2n ** 63n - 1n;

export function ownerAt(request: Request, at: number): string {
  return request.bytes(at, 8).toString('hex');
}

/** `fuse_lk_in`. */
function lockOf(request: Request): LockRequest {
  return {
    owner: ownerAt(request, 8),
    flock: (request.u32(40) & LK_FLOCK) !== 0,
    exclusive: request.u32(32) === LOCK_TYPE.WRITE,
    start: Math.min(MAX_FILE_BYTES, request.u64(16)),
    end: Math.min(MAX_FILE_BYTES, request.u64(24)),
    pid: request.u32(36),
  };
}

export const getlk: Handler = async (request, { client, handles }) => {
  const obstacle = await handles.get(request.u64(0)).file.locks.test(lockOf(request), request);
  const out = zeroed(24);
  out.writeUInt32LE(obstacle ? (obstacle.exclusive ? LOCK_TYPE.WRITE : LOCK_TYPE.READ) : LOCK_TYPE.UNLOCK, 16);
  if (obstacle) {
    writeU64(out, 0, obstacle.start);
    out.writeBigUInt64LE(obstacle.end === MAX_FILE_BYTES ? OFFSET_MAX : BigInt(obstacle.end), 8);
    // Another machine's process id would name the wrong process here.
    if (obstacle.session === client.session.name) out.writeUInt32LE(obstacle.pid, 20);
  }
  request.reply(out);
};

export function setlk(wait: boolean): Handler {
  return async (request, { handles, nodes, device }) => {
    const [handle, lock] = [handles.get(request.u64(0)), lockOf(request)];
    if (request.u32(32) === LOCK_TYPE.UNLOCK) return handle.unlock(lock);
    await handle.lock(lock, wait, request);
    const node = nodes.get(request.ino);
    const { version } = handle.file.placed.attr;
    if (node && node.pagesVersion !== version) {
      await device.invalidatePages(request.ino);
      node.pagesVersion = version;
    }
    // The signal came just as the lock was granted, and the program believes that it has none.
    if (request.abandoned) await handle.unlock(lock);
  };
}

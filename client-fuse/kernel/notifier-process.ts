// The child process of `Notifier` (notifier.ts). Of our code it loads only the table of offsets, so that it starts fast
// and stays small.
import { readSync, write, writeSync } from 'node:fs';
import { constants } from 'node:os';
import type { NotifierJob } from './notifier.js';
import { fuse_out_header } from './protocol/structs.js';

/** The clone of the mount's /dev/fuse, which the parent passes after the three standard streams. */
const DEVICE_FD = 3;
/** The kernel refuses to read into a buffer that could not hold the largest request. */
const BUFFER_BYTES = 2 << 20;
const POLL_MS = 10;
/** No notification has this id. It means that this process has started. */
const READY_ID = 0;

let writesInFlight = 0;

function confirm(id: number): void {
  if (!process.connected) return;
  process.send?.(id, () => {
    // An error means that the mount's process has just exited, and the `disconnect` event follows.
  });
}

/**
 * Runs after the mount's process has gone, and exits once all notifications have been sent. Until then it fails the
 * requests that the mount has left unread, since they may hold the locks that those notifications wait for.
 */
function failRequestsUntilIdle(buffer: Buffer): void {
  if (writesInFlight === 0) process.exit(0);
  try {
    for (;;) {
      readSync(DEVICE_FD, buffer);
      // Turn the request into its reply in place. Both headers have `unique` at the same offset.
      buffer.writeUInt32LE(fuse_out_header.sizeof, fuse_out_header.len);
      buffer.writeInt32LE(-constants.errno.ENOTCONN, fuse_out_header.error);
      writeSync(DEVICE_FD, buffer, 0, fuse_out_header.sizeof);
    }
  } catch {
    // There is no request now, or the last one was of a kind that takes no reply.
    setTimeout(failRequestsUntilIdle, POLL_MS, buffer);
  }
}

process.title = 'motley-notifier';
for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) {
  process.on(signal, () => {
    // This process must outlive the mount's, so it ignores the signals that stop a service.
  });
}
process.on('message', ([id, bytes]: NotifierJob) => {
  writesInFlight++;
  write(DEVICE_FD, Buffer.from(bytes, 'latin1'), () => {
    // An error means only that the kernel has not cached what the notification is about.
    writesInFlight--;
    confirm(id);
  });
});
process.on('disconnect', () => failRequestsUntilIdle(Buffer.allocUnsafe(BUFFER_BYTES)));
confirm(READY_ID);

// The helper process of `Notifier`. It imports nothing of ours, so that it starts fast and stays small.
import { readSync, write, writeSync } from 'node:fs';
import { constants } from 'node:os';
import type { Notice } from './notifier.js';

const DEVICE_FD = 3;
/** More than the largest request, which the kernel insists on. */
const BUFFER_BYTES = 2 << 20;
const REPLY_BYTES = 16;
const POLL_MS = 10;

let sending = 0;

function answer(number: number): void {
  // If the mount's process has just ended, `disconnect` follows.
  if (process.connected) process.send?.(number, () => {});
}

/** Fails the requests that the mount's process has left unread, since they may hold the locks that we wait for. */
function failRequests(buffer: Buffer): void {
  if (sending === 0) process.exit(0);
  try {
    for (;;) {
      readSync(DEVICE_FD, buffer);
      // A reply starts like its request, with a length, and has the error in place of the opcode.
      buffer.writeUInt32LE(REPLY_BYTES, 0);
      buffer.writeInt32LE(-constants.errno.ENOTCONN, 4);
      writeSync(DEVICE_FD, buffer, 0, REPLY_BYTES);
    }
  } catch {
    // There is no request now, or it was one that takes no reply.
    setTimeout(failRequests, POLL_MS, buffer);
  }
}

process.title = 'motley-notifier';
for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) process.on(signal, () => {});
process.on('message', ([number, message]: Notice) => {
  sending++;
  write(DEVICE_FD, Buffer.from(message, 'latin1'), () => {
    sending--;
    answer(number);
  });
});
process.on('disconnect', () => failRequests(Buffer.allocUnsafe(BUFFER_BYTES)));
answer(0);

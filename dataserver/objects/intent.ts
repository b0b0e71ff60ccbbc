import { closeSync, constants, readFileSync } from 'node:fs';
import { checkSyscall } from '../../base/errno.js';
import { native } from '../../base/native.js';
import type { ObjectName } from '../../wire/calls/cluster.js';
import { CHECKSUM_BLOCK_BYTES, CHECKSUM_BYTES } from '../../wire/checksums.js';

const HEAD_BYTES = 32;

export interface Intent extends ObjectName {
  offset: number;
  checksums: Buffer;
}

/**
 * The checksums of the write that is under way, for a process that is killed between writing data and writing its checksums.
 * Writes are synchronous, so there is only one. A block gets its new sum only if it matches it, so an old or
 * damaged record does no harm, and is neither cleared nor synced.
 */
export class IntentFile {
  private readonly fd: number;
  private readonly head = Buffer.alloc(HEAD_BYTES);

  constructor(private readonly path: string) {
    this.fd = checkSyscall(native.open(path, constants.O_RDWR | constants.O_CREAT), `open ${path}`);
  }

  record({ ino, object }: ObjectName, offset: number, checksums: Buffer): void {
    const { head } = this;
    head.writeDoubleLE(ino, 0);
    head.writeDoubleLE(object, 8);
    head.writeDoubleLE(offset, 16);
    head.writeDoubleLE(checksums.length, 24);
    checkSyscall(native.pwritev(this.fd, [head, checksums], 0), 'record a write');
  }

  last(): Intent | undefined {
    const stored = readFileSync(this.path);
    if (stored.length < HEAD_BYTES) return undefined;
    const [ino = 0, object = 0, offset = 0, bytes = 0] = [0, 8, 16, 24].map((at) => stored.readDoubleLE(at));
    const sound = [ino, object, offset / CHECKSUM_BLOCK_BYTES, bytes / CHECKSUM_BYTES].every(
      (number) => Number.isSafeInteger(number) && number >= 0,
    );
    return sound && HEAD_BYTES + bytes <= stored.length
      ? { ino, object, offset, checksums: stored.subarray(HEAD_BYTES, HEAD_BYTES + bytes) }
      : undefined;
  }

  close(): void {
    closeSync(this.fd);
  }
}

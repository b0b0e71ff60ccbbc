import { closeSync, constants, readFileSync } from 'node:fs';
import { checkSyscall } from '../../base/errno.js';
import { native } from '../../base/native.js';
import type { ObjectName } from '../../wire/calls/cluster.js';
import { CHECKSUM_BLOCK_BYTES, CHECKSUM_BYTES } from '../../wire/checksums.js';

// The file starts with four little-endian doubles. The checksums follow them.
const INO_AT = 0;
const OBJECT_AT = 8;
const OFFSET_AT = 16;
const CHECKSUMS_LENGTH_AT = 24;
const HEAD_BYTES = 32;

export interface Intent extends ObjectName {
  offset: number;
  checksums: Buffer;
}

/**
 * Records the checksums of the write in progress, in case the process is killed between writing the data and writing
 * its checksums. Writes are synchronous, so one record is enough. On replay a block gets its new checksum only if its
 * data matches. An old or damaged record therefore does no harm, and the file is never cleared or synced.
 */
export class IntentFile {
  private readonly fd: number;
  private readonly head = Buffer.alloc(HEAD_BYTES);
  private readonly view = new DataView(this.head.buffer, this.head.byteOffset, HEAD_BYTES);

  constructor(private readonly path: string) {
    this.fd = checkSyscall(native.open(path, constants.O_RDWR | constants.O_CREAT), `open ${path}`);
  }

  record({ ino, object }: ObjectName, offset: number, checksums: Buffer): void {
    const { head, view } = this;
    view.setFloat64(INO_AT, ino, true);
    view.setFloat64(OBJECT_AT, object, true);
    view.setFloat64(OFFSET_AT, offset, true);
    view.setFloat64(CHECKSUMS_LENGTH_AT, checksums.length, true);
    checkSyscall(native.pwritev(this.fd, [head, checksums], 0), 'record a write');
  }

  last(): Intent | undefined {
    const stored = readFileSync(this.path);
    if (stored.length < HEAD_BYTES) return undefined;
    const ino = stored.readDoubleLE(INO_AT);
    const object = stored.readDoubleLE(OBJECT_AT);
    const offset = stored.readDoubleLE(OFFSET_AT);
    const bytes = stored.readDoubleLE(CHECKSUMS_LENGTH_AT);
    const valid = [ino, object, offset / CHECKSUM_BLOCK_BYTES, bytes / CHECKSUM_BYTES].every(
      (number) => Number.isSafeInteger(number) && number >= 0,
    );
    if (!valid || HEAD_BYTES + bytes > stored.length) return undefined;
    return { ino, object, offset, checksums: stored.subarray(HEAD_BYTES, HEAD_BYTES + bytes) };
  }

  close(): void {
    closeSync(this.fd);
  }
}

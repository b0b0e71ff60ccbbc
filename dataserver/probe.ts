import { randomFillSync } from 'node:crypto';
import { constants, rmSync } from 'node:fs';
import { open, type FileHandle } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf, FsError } from '../base/errno.js';
import { alignedBuffer, FADV_DONTNEED, FADV_RANDOM, native } from '../base/native.js';
import type { DataCalls } from '../wire/calls/data.js';
import type { Args } from '../wire/calls/table.js';
import type { Emulation } from './device/emulated.js';
import type { DataDirectory } from './directory.js';
import type { Space } from './space.js';

const MIB = 1 << 20;
const MAX_BYTES_IN_MEMORY = 32 * MIB;

/**
 * The data server's side of `motley probe`: it times requests to a scratch file. The file is unlinked as soon as it is
 * open, so it cannot be left behind.
 */
export class Prober {
  private scratch: { file: FileHandle; direct: boolean } | undefined;

  constructor(
    private readonly directory: DataDirectory,
    private readonly space: Space,
    private readonly emulation: Emulation | undefined,
  ) {}

  /** Replaces the scratch file, and returns the new one's size. An emulated device needs no file. */
  async resize(wantedBytes: number): Promise<number> {
    const old = this.scratch;
    this.scratch = undefined;
    await old?.file.close();
    if (wantedBytes === 0 || this.emulation) return wantedBytes;
    const limit = this.directory.inMemory ? MAX_BYTES_IN_MEMORY : Infinity;
    const bytes = Math.floor(Math.min(wantedBytes, limit, this.space.measure().freeBytes / 2) / MIB) * MIB;
    this.scratch = await this.create();
    const { file } = this.scratch;
    // Allocating the file in one call keeps it contiguous, so that a random request really has to seek.
    await native.fallocateAsync(file.fd, 0, bytes, 0);
    native.fadvise(file.fd, 0, 0, FADV_RANDOM);
    return bytes;
  }

  async time({ write, bytes, offsets, maxSeconds }: Args<DataCalls, 'probe'>): Promise<number[]> {
    const buffer = randomFillSync(alignedBuffer(bytes));
    const times: number[] = [];
    const endMs = performance.now() + 1000 * maxSeconds;
    for (const offset of offsets) {
      const startMs = performance.now();
      if (this.emulation) await this.emulation.occupy('probe', offset, bytes);
      else await this.transfer(write, buffer, offset);
      times.push((performance.now() - startMs) / 1000);
      if (times.length > 1 && performance.now() > endMs) break;
    }
    return times;
  }

  private async create(): Promise<{ file: FileHandle; direct: boolean }> {
    const path = join(this.directory.path, 'probe');
    const flags = constants.O_RDWR | constants.O_CREAT | constants.O_TRUNC;
    try {
      return { file: await open(path, flags | constants.O_DIRECT, 0o600), direct: true };
    } catch (error) {
      if (codeOf(error) !== 'EINVAL') throw error;
      // This file system does not support O_DIRECT, so `transfer` drops the cached pages instead.
      return { file: await open(path, flags, 0o600), direct: false };
    } finally {
      rmSync(path, { force: true });
    }
  }

  private async transfer(write: boolean, buffer: Buffer, offset: number): Promise<void> {
    if (!this.scratch) throw new FsError('EBUSY', 'another probe has ended this one; run one at a time');
    const { file, direct } = this.scratch;
    if (write) await file.write(buffer, 0, buffer.length, offset);
    else await file.read(buffer, 0, buffer.length, offset);
    if (direct) return;
    if (write) await file.datasync();
    native.fadvise(file.fd, offset, buffer.length, FADV_DONTNEED);
  }
}

import { ERRNO, FsError } from '../../base/errno.js';
import { STALL_MS } from '../../wire/cluster-link.js';
import type { Client } from '../core/client.js';
import { REQUEST_BYTES } from '../core/io/pool.js';
import { fusermount } from '../fusermount.js';
import type { Mounted, MountOptions } from '../mounted.js';
import { Table, type Context } from './context.js';
import { FuseDevice, type FuseRequest } from './device.js';
import { Nodes } from './nodes.js';
import { OPCODE, ROWS } from './opcodes.js';
import { INIT, INIT2_DIRECT_IO_ALLOW_MMAP, MAJOR, MINOR, NOAPPEND_MINOR, OLDEST_MINOR, zeroed } from './protocol.js';
import { Repeats } from './repeats.js';

const MAX_BACKGROUND = 256;
/** How often a request that has had a signal is looked at again. */
const SIGNAL_CHECK_MS = 10;
const WANTED_FLAGS = Object.values(INIT).reduce((flags, flag) => flags | flag);

/** Speaks the kernel's FUSE protocol for one mount. */
export class Driver implements Mounted {
  readonly calls = new Map<string, number>();
  readonly ready: Promise<void>;
  readonly ended: Promise<void>;
  private readonly context: Context;
  private readonly running = new Map<number, { request: FuseRequest; sinceMs: number; result: Promise<unknown> }>();
  private settle: { resolve: () => void; reject: (error: Error) => void } | undefined;

  constructor(fd: number, client: Client, { tracer }: MountOptions) {
    let onUnmounted = (): void => {};
    this.ready = new Promise((resolve, reject) => (this.settle = { resolve, reject }));
    this.ended = new Promise((resolve) => (onUnmounted = resolve));
    const device = new FuseDevice(fd, (request) => this.dispatch(request), onUnmounted, client.log);
    client.processPendingCloses = (ino) => this.takeCloses(ino);
    this.context = {
      client,
      device,
      nodes: new Nodes(),
      handles: new Table(),
      directories: new Table(),
      mapsDirectFiles: false,
      mayIgnoreAppend: false,
      repeats: new Repeats(),
      tracer,
    };
  }

  abort(): void {
    this.context.device.close();
  }

  /** The kernel queues a release when `close` returns, or else when the file's read-ahead has been answered. */
  private async takeCloses(ino: number): Promise<void> {
    const { device } = this.context;
    device.drain();
    const reads = [...this.running.values()].filter(
      ({ request }) => request.opcode === OPCODE.READ && request.ino === ino,
    );
    await Promise.allSettled(reads.map(({ result }) => result));
    device.drain();
  }

  private dispatch(request: FuseRequest): void {
    const row = ROWS[request.opcode];
    try {
      if (request.opcode === OPCODE.INIT) return this.init(request);
      if (request.opcode === OPCODE.INTERRUPT) {
        request.answered = true;
        return this.interrupt(request.u64(0));
      }
      if (!row) return request.fail(ERRNO.ENOSYS);
      this.calls.set(row.name, (this.calls.get(row.name) ?? 0) + 1);
      const result = row.handle(request, this.context);
      if (!(result instanceof Promise)) return void request.reply();
      this.running.set(request.unique, { request, sinceMs: performance.now(), result });
      result.then(
        () => this.running.delete(request.unique) && request.reply(),
        (error: unknown) => this.fail(request, error),
      );
    } catch (error) {
      this.fail(request, error);
    }
  }

  private fail(request: FuseRequest, error: unknown): void {
    this.running.delete(request.unique);
    const expected = error instanceof FsError;
    if (!expected || error.code === 'EIO' || error.code === 'EREFUSED') {
      this.context.client.log.error(
        {
          call: ROWS[request.opcode]?.name,
          ino: request.ino,
          ...(expected ? { reason: error.message } : { err: error }),
        },
        'a call failed',
      );
    }
    // The kernel's own requests, as for its page cache, may have no thread, and are not repeated.
    if (expected && error.code === 'ESTALE' && !ROWS[request.opcode]?.byHandle) this.context.repeats.begin(request);
    request.fail(expected ? ERRNO[error.code] : ERRNO.EIO);
  }

  /**
   * Programs do not expect EINTR from a disk, and a call that is given up may still take effect. So a signal ends a
   * call only while it is itself waiting for a lock, or for a server that is absent.
   */
  private interrupt(unique: number): void {
    const running = this.running.get(unique);
    if (!running || running.request.answered) return;
    const { request, sinceMs } = running;
    const { client } = this.context;
    if (request.waitsForLock) request.cancel();
    else if (performance.now() - sinceMs > STALL_MS) {
      if (request.onStalledSignal) request.onStalledSignal();
      else if (client.isStalled(request.ino)) request.cancel();
    }
    if (!request.answered) setTimeout(() => this.interrupt(unique), SIGNAL_CHECK_MS);
  }

  private init(request: FuseRequest): void {
    const [major, minor, flags] = [request.u32(0), request.u32(4), request.u32(12) & WANTED_FLAGS];
    if (major !== MAJOR || minor < OLDEST_MINOR) {
      request.fail(ERRNO.EPROTO);
      return this.settle?.reject(new Error(`the kernel speaks FUSE ${major}.${minor}; Linux 4.20 or later is needed`));
    }
    const flags2 = flags & INIT.INIT_EXT ? request.u32(16) & INIT2_DIRECT_IO_ALLOW_MMAP : 0;
    this.context.mapsDirectFiles = flags2 !== 0;
    this.context.mayIgnoreAppend = minor >= NOAPPEND_MINOR;
    const out = zeroed(64);
    for (const [index, word] of [MAJOR, MINOR, REQUEST_BYTES, flags].entries()) out.writeUInt32LE(word, 4 * index);
    out.writeUInt16LE(MAX_BACKGROUND, 16);
    out.writeUInt16LE(MAX_BACKGROUND, 18);
    out.writeUInt32LE(REQUEST_BYTES, 20);
    out.writeUInt32LE(1, 24); // Times are exact to the nanosecond.
    out.writeUInt16LE(REQUEST_BYTES / 4096, 28);
    out.writeUInt32LE(flags2, 32);
    request.reply(out);
    this.settle?.resolve();
  }
}

/** Resolves once the mount answers. */
export async function mountWithKernel(client: Client, path: string, options: MountOptions): Promise<Mounted> {
  const driver = new Driver(await fusermount.mount(path, options), client, options);
  await driver.ready;
  fusermount.widenReadAhead(path, REQUEST_BYTES);
  return driver;
}

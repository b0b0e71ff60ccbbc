// The default FUSE driver. It speaks the kernel's protocol on /dev/fuse itself, without libfuse, and turns each request
// into calls of the client core (../core/).
//
// A request passes through these files: device.ts reads it, `Driver.dispatch` finds its handler in opcodes.ts, and the
// handler decodes the arguments (protocol/decode.ts), calls the core, and replies (protocol/encode.ts). The kernel's
// node ids are our inode numbers. All handlers run on the event loop, and interleave wherever they await.
//
// Caching
//
// The kernel caches three things, and any of them can be outdated by another client. nodes.ts records what the kernel
// has been given, so that we can tell when that has happened.
//
// - Attributes are cached for no longer than the lease on them lasts, and are dropped when it is recalled (recalls.ts).
// - Names, and the absence of names, are cached in the same way. Dropping a name can take longer than a recall may
//   wait. So if an open shows that the name by which the kernel found the inode may have been replaced, we answer
//   ESTALE. The kernel then looks the path up again and retries the call, but only once (retries.ts).
// - File data is cached for readers. An open keeps the cached pages only if the file's version is unchanged, which
//   gives close-to-open consistency; fsync and taking a lock also drop outdated pages (pages.ts). Writers bypass the
//   page cache where the kernel allows that (open.ts). The kernel's writeback cache is off, because it writes whole
//   pages, and several clients may be writing to one page.
//
// Interrupts
//
// When a thread gets a signal while it waits for us, the kernel sends INTERRUPT, and goes on waiting for the reply to
// the original request. Programs do not expect EINTR from a disk, and a cancelled call may still take effect on a
// server. So we let the request finish, unless it is waiting for a lock or for an unresponsive server
// (`Driver.interrupt`). Reads and writes have stricter rules of their own (`FuseRequest.onStalledInterrupt`).
//
// Deadlocks
//
// While the kernel waits for a reply, it holds locks on the pages or the directory that the request is about. A
// notification that drops pages or a name needs the same locks, and the write that sends it blocks until it has them.
// That leads to four rules.
//
// - The event loop never sends such a notification, since it could then not answer the request that holds the lock. A
//   separate process sends it (notifier.ts, which also says why a thread is not enough).
// - A handler does not wait without a timeout for a notification that may need a lock which its own request holds.
// - A recall does not wait for such a notification while one of our requests may hold the lock.
// - This process never makes a blocking call on its own mount, since only it could answer that call.
import { expectAnotherRequest } from '../../base/busy-poll.js';
import { ERRNO, FsError } from '../../base/errno.js';
import { Slots } from '../../base/slots.js';
import { STALL_MS } from '../../wire/cluster-link.js';
import type { Client } from '../core/client.js';
import { REQUEST_BYTES } from '../core/io/pool.js';
import { fusermount } from '../fusermount.js';
import type { Mounted, MountOptions } from '../mounted.js';
import { HandleTable, type Context } from './context.js';
import { FuseDevice } from './device.js';
import { MissingNames } from './missing-names.js';
import { Nodes } from './nodes.js';
import { OPERATIONS } from './opcodes.js';
import { INIT_FLAGS, INIT_FLAGS2, MAJOR, MINOR, NOAPPEND_MINOR, OLDEST_MINOR, OPCODE } from './protocol/constants.js';
import { initIn, interruptIn } from './protocol/decode.js';
import { initOut } from './protocol/encode.js';
import { invalidate } from './recalls.js';
import type { FuseRequest } from './request.js';
import { EstaleRetries } from './retries.js';

/** How many background requests, such as read-ahead, the kernel may have outstanding. */
const MAX_BACKGROUND = 256;
const PAGE_BYTES = 4096;
/** How often we check whether an interrupted request has become one that may be cancelled. */
const INTERRUPT_CHECK_MS = 10;
/** A request that has run for this long may be waiting for a recall. */
const SLOW_REQUEST_MS = 10;
/** These requests can run for long, and hold no lock on a directory. */
const FILE_OPCODES = new Set([
  OPCODE.READ,
  OPCODE.WRITE,
  OPCODE.FLUSH,
  OPCODE.FSYNC,
  OPCODE.SETLKW,
  OPCODE.FALLOCATE,
  OPCODE.COPY_FILE_RANGE,
]);
const WANTED_FLAGS = Object.values(INIT_FLAGS).reduce((flags, flag) => flags | flag);

interface RunningRequest {
  request: FuseRequest;
  startMs: number;
  result: Promise<unknown>;
}

/** The kernel sends removals one at a time. After other requests, polling would take a processor that others need. */
function pollAfter({ opcode }: FuseRequest): void {
  if (opcode === OPCODE.UNLINK || opcode === OPCODE.RMDIR) expectAnotherRequest();
}

/** Serves the kernel's requests for one mount. */
export class Driver implements Mounted {
  readonly calls = new Map<string, number>();
  /** Resolves once INIT has been answered, and rejects if the kernel is too old. */
  readonly ready: Promise<void>;
  readonly ended: Promise<void>;
  private readonly context: Context;
  /** The requests whose handlers have not finished. */
  private readonly running = new Slots<RunningRequest>();
  private resolveReady!: () => void;
  private rejectReady!: (error: Error) => void;
  private resolveEnded!: () => void;

  constructor(fd: number, client: Client, { tracer }: MountOptions) {
    this.ready = new Promise((resolve, reject) => {
      this.resolveReady = resolve;
      this.rejectReady = reject;
    });
    this.ended = new Promise((resolve) => {
      this.resolveEnded = resolve;
    });
    const device = new FuseDevice(fd, (request) => this.dispatch(request), this.resolveEnded, client.log);
    client.processPendingCloses = (ino) => this.processPendingCloses(ino);
    client.invalidate = (ino, keep) => invalidate(this.context, ino, keep, () => this.mayHoldLock());
    this.context = {
      client,
      device,
      nodes: new Nodes(),
      missingNames: new MissingNames(),
      nameDrops: new Map(),
      canExpireNames: false,
      handles: new HandleTable(),
      directories: new HandleTable(),
      canMapDirectFiles: false,
      supportsRwfNoappend: false,
      retries: new EstaleRetries(),
      tracer,
    };
  }

  abort(): void {
    this.context.device.close();
  }

  /**
   * Handles the RELEASE of every descriptor of the file that has been closed so far. The kernel queues RELEASE by the
   * time `close` returns, unless read-ahead of the file is outstanding; then it does so when that has been answered.
   */
  private async processPendingCloses(ino: number): Promise<void> {
    const { device } = this.context;
    device.drain();
    const reads = this.running.values().filter(({ request }) => request.opcode === OPCODE.READ && request.ino === ino);
    // `dispatch` reports a read that fails.
    await Promise.allSettled(reads.map(({ result }) => result));
    device.drain();
  }

  /** Whether a slow request may hold a directory's lock. One that is about a file can too, as a part of a rename. */
  private mayHoldLock(): boolean {
    const slowSinceMs = performance.now() - SLOW_REQUEST_MS;
    for (const { request, startMs } of this.running.values()) {
      if (startMs < slowSinceMs && !request.answered && !FILE_OPCODES.has(request.opcode)) return true;
    }
    return false;
  }

  private dispatch(request: FuseRequest): void {
    const operation = OPERATIONS[request.opcode];
    try {
      if (request.opcode === OPCODE.INIT) return this.init(request);
      if (request.opcode === OPCODE.INTERRUPT) {
        // INTERRUPT itself takes no reply.
        request.answered = true;
        return this.interrupt(interruptIn(request).unique);
      }
      if (!operation) return request.fail(ERRNO.ENOSYS);
      this.calls.set(operation.name, (this.calls.get(operation.name) ?? 0) + 1);
      const result = operation.handler(request, this.context);
      pollAfter(request);
      // If the handler has replied, the empty reply that follows is dropped.
      if (result instanceof Promise) this.replyWhenDone(request, result);
      else request.reply();
    } catch (error) {
      this.fail(request, error);
    }
  }

  private replyWhenDone(request: FuseRequest, result: Promise<unknown>): void {
    const slot = this.running.add({ request, startMs: performance.now(), result });
    result.then(
      () => {
        this.running.take(slot);
        request.reply();
        pollAfter(request);
      },
      (error: unknown) => {
        this.running.take(slot);
        this.fail(request, error);
      },
    );
  }

  private fail(request: FuseRequest, error: unknown): void {
    const operation = OPERATIONS[request.opcode];
    const expected = error instanceof FsError;
    if (!expected || error.code === 'EIO' || error.code === 'EREFUSED') {
      const cause = expected ? { reason: error.message } : { err: error };
      this.context.client.log.error({ call: operation?.name, ino: request.ino, ...cause }, 'a call failed');
    }
    if (expected && error.code === 'ESTALE' && !operation?.neverRetried) this.context.retries.begin(request);
    request.fail(expected ? ERRNO[error.code] : ERRNO.EIO);
  }

  /**
   * Cancels an interrupted request if it is waiting for a lock or for an unresponsive server; see "Interrupts" above.
   * The kernel sends INTERRUPT only once, so we check again until the request is answered.
   */
  private interrupt(unique: number): void {
    const running = this.running.items.find((item) => item?.request.unique === unique);
    if (!running || running.request.answered) return;
    const { request, startMs } = running;
    if (request.waitsForLock) request.cancel();
    else if (performance.now() - startMs > STALL_MS) {
      if (request.onStalledInterrupt) request.onStalledInterrupt();
      else if (this.context.client.isStalled(request.ino)) request.cancel();
    }
    if (!request.answered) setTimeout(() => this.interrupt(unique), INTERRUPT_CHECK_MS);
  }

  /** Answers the kernel's first request, which negotiates the protocol's version, features and limits. */
  private init(request: FuseRequest): void {
    const { major, minor, flags, flags2 } = initIn(request);
    if (major !== MAJOR || minor < OLDEST_MINOR) {
      request.fail(ERRNO.EPROTO);
      return this.rejectReady(new Error(`the kernel speaks FUSE ${major}.${minor}; Linux 4.20 or later is needed`));
    }
    this.context.canMapDirectFiles = (flags2 & INIT_FLAGS2.DIRECT_IO_ALLOW_MMAP) !== 0;
    this.context.canExpireNames = (flags2 & INIT_FLAGS2.HAS_EXPIRE_ONLY) !== 0;
    this.context.supportsRwfNoappend = minor >= NOAPPEND_MINOR;
    request.reply(
      initOut({
        major: MAJOR,
        minor: MINOR,
        maxReadahead: REQUEST_BYTES,
        flags: flags & WANTED_FLAGS,
        maxBackground: MAX_BACKGROUND,
        congestionThreshold: MAX_BACKGROUND,
        maxWrite: REQUEST_BYTES,
        timeGranNs: 1,
        maxPages: REQUEST_BYTES / PAGE_BYTES,
        flags2: flags2 & INIT_FLAGS2.DIRECT_IO_ALLOW_MMAP,
      }),
    );
    this.resolveReady();
  }
}

/** Resolves once the mount serves requests. */
export async function mountWithKernel(client: Client, path: string, options: MountOptions): Promise<Mounted> {
  const driver = new Driver(await fusermount.mount(path, options), client, options);
  await driver.ready;
  fusermount.trySetReadAhead(path, REQUEST_BYTES);
  return driver;
}

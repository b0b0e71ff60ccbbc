// Sends a request to the copies of a stripe, and decides what happens when some of them fail. A copy is "good" if it
// is not marked stale.
import { codeOf, FsError, messageOf, type ErrorCode } from '../../../base/errno.js';
import { received, type Receiver } from '../../../base/timing.js';
import { goodCopiesOf, type FileLayout, type StoredObject } from '../../../policy/layout/file-layout.js';
import type { ObjectAccess, ObjectStatus } from '../../../wire/calls/data.js';
import type { FileState } from '../../../wire/model/inode.js';
import type { FileIo, RequestKind } from './file-io.js';

/** The error of one copy. It keeps the code of its cause. */
export class CopyError extends FsError {
  constructor(
    readonly copy: StoredObject,
    cause: unknown,
  ) {
    super(codeOf(cause), `${copy.server}: ${messageOf(cause)}`);
  }
}

/** Whether an object has refused a request because it is damaged or missing, or is suspect after a power loss. */
export function isDamagedOrSuspect(error: unknown): boolean {
  const code = codeOf(error);
  return code === 'EUCLEAN' || code === 'ESUSPECT';
}

/** Returns the good copies of each stripe. A copy set that several regions share is listed once. */
export function goodCopySets(layout: FileLayout): StoredObject[][] {
  const sets = layout.regions.flatMap(({ stripes }) => stripes.map((stripe) => goodCopiesOf(layout, stripe)));
  const byFirstCopy = new Map(sets.map((copies) => [copies[0], copies]));
  return [...byFirstCopy.values()];
}

/**
 * Throws the error that follows when some of a stripe's copies have failed. If the stripe can do without a failed
 * copy, that copy is first marked stale, and the error is ERETRY, so that the transfer is retried on the others.
 */
async function handleCopyFailures(
  file: FileIo,
  state: FileState,
  copyCount: number,
  failures: CopyError[],
): Promise<never> {
  const failureWith = (...codes: ErrorCode[]): CopyError | undefined =>
    failures.find(({ code }) => codes.includes(code));
  const allFailed = failures.length === copyCount;

  // These errors say nothing against the copy, and are for the caller to handle.
  const refusal = failureWith('ESTALE') ?? failureWith('ENOSPC', 'EFBIG', 'EREFUSED', 'ECANCELED');
  if (refusal) throw refusal;

  // An unreachable copy is waited for until the cluster declares its server down, so that a restart needs no healing.
  const unreachable = failureWith('ERETRY');
  if (unreachable && (allFailed || !file.servers.isDown(unreachable.copy.server))) throw unreachable;

  const worst = failures.find(({ code }) => code !== 'ESUSPECT') ?? failures[0];
  if (!worst) throw new FsError('EIO', 'a stripe has no copy');
  // A copy is marked stale only if another has answered, or is merely suspect. If all the copies are damaged, each may
  // still have blocks that the others lack.
  if (copyCount < 2 || (allFailed && !failureWith('ESUSPECT'))) throw worst;
  await file.markStale(worst.copy, state, worst);
  throw new FsError('ERETRY', worst.message);
}

/**
 * One request to all of `copies`, which are the good copies of a stripe. It records their replies, and tells `receiver`
 * when all have answered or failed.
 */
export abstract class EveryCopy {
  private waiting: number;
  private failures: CopyError[] | undefined = undefined;

  constructor(
    protected readonly file: FileIo,
    protected readonly state: FileState,
    private readonly copies: StoredObject[],
    private readonly kind: RequestKind,
    private readonly receiver: Receiver<void>,
  ) {
    this.waiting = copies.length;
  }

  start(uid: number): void {
    const { file, copies } = this;
    const hasOtherCopy = copies.length > 1;
    if (copies.length === 0) return this.receiver.reject(new FsError('EIO', 'a stripe has no copy'));
    for (const copy of copies) {
      const reply = new CopyReply(this, copy);
      if (hasOtherCopy && file.servers.isDown(copy.server)) reply.reject(new FsError('ERETRY', 'it is down'));
      else this.send(copy, file.accessTo(copy, this.state, uid, hasOtherCopy), reply);
    }
  }

  onReply(copy: StoredObject, status: ObjectStatus): void {
    this.file.recordReply(copy, status, this.kind);
    this.countAnswer();
  }

  onFailure(copy: StoredObject, error: unknown): void {
    this.failures ??= [];
    this.failures.push(new CopyError(copy, error));
    this.countAnswer();
  }

  /** Must not throw. */
  protected abstract send(copy: StoredObject, access: ObjectAccess, reply: Receiver<ObjectStatus>): void;

  private countAnswer(): void {
    const { file, state, copies, failures, receiver } = this;
    if (--this.waiting > 0) return;
    if (!failures) return receiver.resolve();
    handleCopyFailures(file, state, copies.length, failures).catch((error: unknown) => receiver.reject(error));
  }
}

class CopyReply implements Receiver<ObjectStatus> {
  constructor(
    private readonly request: EveryCopy,
    private readonly copy: StoredObject,
  ) {}

  resolve(status: ObjectStatus): void {
    this.request.onReply(this.copy, status);
  }

  reject(error: unknown): void {
    this.request.onFailure(this.copy, error);
  }
}

type Call = (copy: StoredObject, access: ObjectAccess) => Promise<ObjectStatus>;

class CallToEveryCopy extends EveryCopy {
  constructor(
    private readonly call: Call,
    ...base: ConstructorParameters<typeof EveryCopy>
  ) {
    super(...base);
  }

  protected send(copy: StoredObject, access: ObjectAccess, reply: Receiver<ObjectStatus>): void {
    new Promise<ObjectStatus>((resolve) => resolve(this.call(copy, access))).then(
      (status) => reply.resolve(status),
      (error) => reply.reject(error),
    );
  }
}

/** Makes one call to all of `copies`, as `EveryCopy` does. */
export function onEveryCopy(
  file: FileIo,
  state: FileState,
  copies: StoredObject[],
  uid: number,
  call: Call,
  kind: RequestKind = 'change',
): Promise<void> {
  return received((receiver) => new CallToEveryCopy(call, file, state, copies, kind, receiver).start(uid));
}

/** Sends a request to one copy after another, and returns the first successful reply. */
export async function onAnyCopy<T>(
  file: FileIo,
  state: FileState,
  copies: StoredObject[],
  uid: number,
  send: (copy: StoredObject, access: ObjectAccess) => Promise<T>,
): Promise<T> {
  const failures: CopyError[] = [];
  for (const copy of copies) {
    try {
      const reply = await send(copy, file.accessTo(copy, state, uid, copies.length > 1));
      for (const failure of failures) {
        if (!isDamagedOrSuspect(failure)) continue;
        file.markStale(failure.copy, state, failure).catch(() => {
          // This request has succeeded. The next one that fails on the bad copy marks it again.
        });
      }
      return reply;
    } catch (error) {
      failures.push(new CopyError(copy, error));
      // Another copy cannot help: after ESTALE the layout has changed, and after EBADMSG all copies have been tried.
      if (['ESTALE', 'EBADMSG'].includes(codeOf(error))) throw error;
    }
  }
  return handleCopyFailures(file, state, copies.length, failures);
}

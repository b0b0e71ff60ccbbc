// Sends a request to the copies of a stripe, and decides what happens when some of them fail. A copy is "good" if it
// is not marked stale.
import { codeOf, FsError, messageOf, type ErrorCode } from '../../../base/errno.js';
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

/** Sends one request to all of `copies`, which are the good copies of a stripe, and records their replies. */
export async function onEveryCopy(
  file: FileIo,
  state: FileState,
  copies: StoredObject[],
  uid: number,
  send: (copy: StoredObject, access: ObjectAccess) => Promise<ObjectStatus>,
  kind: RequestKind = 'change',
): Promise<void> {
  const hasOtherCopy = copies.length > 1;
  const failures: CopyError[] = [];
  const sendTo = async (copy: StoredObject): Promise<void> => {
    try {
      if (hasOtherCopy && file.servers.isDown(copy.server)) throw new FsError('ERETRY', 'it is down');
      const reply = await send(copy, file.accessTo(copy, state, uid, hasOtherCopy));
      file.recordReply(copy, reply, kind);
    } catch (error) {
      failures.push(new CopyError(copy, error));
    }
  };
  // A single copy is the common case, and is spared the cost of `Promise.all`.
  if (copies[0] && !hasOtherCopy) await sendTo(copies[0]);
  else await Promise.all(copies.map(sendTo));
  if (failures.length > 0) await handleCopyFailures(file, state, copies.length, failures);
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

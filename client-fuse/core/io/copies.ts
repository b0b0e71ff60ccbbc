import { codeOf, FsError, messageOf } from '../../../base/errno.js';
import { goodCopiesOf, type FileLayout, type StoredObject } from '../../../policy/file-layout.js';
import type { ObjectAccess, ObjectStatus } from '../../../wire/calls/data.js';
import type { FileState } from '../../../wire/model/inode.js';
import { logFileError } from './failures.js';
import type { PlacedFile } from './placed-file.js';

/** What one copy answered instead of doing as asked. */
export class CopyError extends FsError {
  constructor(
    readonly copy: StoredObject,
    cause: unknown,
  ) {
    super(codeOf(cause), `${copy.server}: ${messageOf(cause)}`);
  }
}

/** The good copies of each stripe. Regions may share objects, and those come once. */
export function goodCopySets(layout: FileLayout): StoredObject[][] {
  const groups = layout.regions.flatMap(({ stripes }) => stripes.map((stripe) => goodCopiesOf(layout, stripe)));
  return [...new Map(groups.map((copies) => [copies[0], copies])).values()];
}

/** Gives a copy up, for the keeper to make again. */
export async function markStale(file: PlacedFile, { generation }: FileState, failure: CopyError): Promise<void> {
  if (file.state.generation !== generation) return;
  const damaged = failure.code !== 'ERETRY';
  await file.updateFrom((session, ino) =>
    session.call('markStale', { ino, generation, object: failure.copy.id, damaged }),
  );
  if (damaged) logFileError(file, failure, 'a copy is damaged; the other is used');
}

/**
 * Decides what follows when some of a stripe's `copies` have failed. One is given up only if another has answered,
 * or is merely suspect. One that is merely absent only once the cluster agrees, so that a restart costs no repair.
 */
async function handleCopyFailures(
  file: PlacedFile,
  state: FileState,
  copies: number,
  failures: CopyError[],
): Promise<never> {
  const having = (...codes: string[]): CopyError | undefined => failures.find(({ code }) => codes.includes(code));
  const [absent, decisive] = [having('ERETRY'), having('ESTALE') ?? having('ENOSPC', 'EFBIG', 'EREFUSED', 'ECANCELED')];
  if (decisive) throw decisive;
  if (absent && (failures.length === copies || !file.parts.servers.isDown(absent.copy.server))) throw absent;
  const worst = failures.find(({ code }) => code !== 'ESUSPECT') ?? failures[0];
  if (!worst) throw new FsError('EIO', 'a stripe has no copy');
  // If all are damaged, each may still have blocks that the others lack.
  if (copies < 2 || (failures.length === copies && !having('ESUSPECT'))) throw worst;
  await markStale(file, state, worst);
  throw new FsError('ERETRY', worst.message);
}

/** Sends one change to all the good copies of a stripe. */
export async function onEveryCopy(
  file: PlacedFile,
  state: FileState,
  copies: StoredObject[],
  uid: number,
  send: (copy: StoredObject, access: ObjectAccess) => Promise<ObjectStatus>,
  syncs = false,
): Promise<void> {
  const hasOtherCopy = copies.length > 1;
  const failures: CopyError[] = [];
  const sendTo = async (copy: StoredObject): Promise<void> => {
    try {
      if (hasOtherCopy && file.parts.servers.isDown(copy.server)) throw new FsError('ERETRY', 'it is down');
      file.recordReply(copy, await send(copy, file.accessTo(copy, state, uid, hasOtherCopy)), syncs);
    } catch (error) {
      failures.push(new CopyError(copy, error));
    }
  };
  await (copies[0] && !hasOtherCopy ? sendTo(copies[0]) : Promise.all(copies.map(sendTo)));
  if (failures.length > 0) await handleCopyFailures(file, state, copies.length, failures);
}

/** Asks one copy after another until one answers. */
export async function onAnyCopy<T>(
  file: PlacedFile,
  state: FileState,
  copies: StoredObject[],
  uid: number,
  ask: (copy: StoredObject, access: ObjectAccess) => Promise<T>,
): Promise<T> {
  const failures: CopyError[] = [];
  for (const copy of copies) {
    try {
      const answer = await ask(copy, file.accessTo(copy, state, uid, copies.length > 1));
      for (const failure of failures)
        if (['EUCLEAN', 'ESUSPECT'].includes(failure.code)) markStale(file, state, failure).catch(() => {});
      return answer;
    } catch (error) {
      failures.push(new CopyError(copy, error));
      if (['ESTALE', 'EBADMSG'].includes(codeOf(error))) throw error;
    }
  }
  return handleCopyFailures(file, state, copies.length, failures);
}

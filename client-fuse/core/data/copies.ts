import { goodCopiesOf, type FileLayout, type StoredObject } from '../../../policy/file-layout.js';
import type { ObjectAccess, Stored } from '../../../wire/calls/data.js';
import { codeOf, FsError, messageOf } from '../../../wire/errno.js';
import type { FileState } from '../../../wire/model/inode.js';
import { report } from './failures.js';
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
export function copyGroups(layout: FileLayout): StoredObject[][] {
  const groups = layout.regions.flatMap(({ stripes }) => stripes.map((stripe) => goodCopiesOf(layout, stripe)));
  return [...new Map(groups.map((copies) => [copies[0], copies])).values()];
}

/** Gives a copy up, for the keeper to make again. */
export async function giveUp(file: PlacedFile, { generation }: FileState, failure: CopyError): Promise<void> {
  if (file.state.generation !== generation) return;
  const damaged = failure.code !== 'ERETRY';
  await file.ask((session, ino) => session.call('markStale', { ino, generation, object: failure.copy.id, damaged }));
  if (damaged) report(file, failure, 'a copy is damaged; the other is used');
}

/**
 * Decides what follows when some of a stripe's `copies` have failed. One is given up only if another has answered,
 * or is merely suspect. One that is merely absent only once the cluster agrees, so that a restart costs no repair.
 */
async function afterFailures(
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
  await giveUp(file, state, worst);
  throw new FsError('ERETRY', worst.message);
}

/** Sends one change to all the good copies of a stripe. */
export async function onEveryCopy(
  file: PlacedFile,
  state: FileState,
  copies: StoredObject[],
  uid: number,
  send: (copy: StoredObject, access: ObjectAccess) => Promise<Stored>,
  syncs = false,
): Promise<void> {
  const mirrored = copies.length > 1;
  const failures: CopyError[] = [];
  const sendTo = async (copy: StoredObject): Promise<void> => {
    try {
      if (mirrored && file.parts.servers.isDown(copy.server)) throw new FsError('ERETRY', 'it is down');
      file.note(copy, await send(copy, file.access(copy, state, uid, mirrored)), syncs);
    } catch (error) {
      failures.push(new CopyError(copy, error));
    }
  };
  await (copies[0] && !mirrored ? sendTo(copies[0]) : Promise.all(copies.map(sendTo)));
  if (failures.length > 0) await afterFailures(file, state, copies.length, failures);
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
      const answer = await ask(copy, file.access(copy, state, uid, copies.length > 1));
      for (const failure of failures)
        if (['EUCLEAN', 'ESUSPECT'].includes(failure.code)) giveUp(file, state, failure).catch(() => {});
      return answer;
    } catch (error) {
      failures.push(new CopyError(copy, error));
      if (['ESTALE', 'EBADMSG'].includes(codeOf(error))) throw error;
    }
  }
  return afterFailures(file, state, copies.length, failures);
}

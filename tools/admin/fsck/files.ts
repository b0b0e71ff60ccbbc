// Checks the data of one file: its checksums, and whether it has all its copies.
import { codeOf, messageOf } from '../../../base/errno.js';
import { sleep } from '../../../base/timing.js';
import type { Client } from '../../../client-fuse/core/client.js';
import type { PlacedFile } from '../../../client-fuse/core/io/placed-file.js';
import { checkOpenFile } from '../../../daemons/keeper/file-check.js';
import { healOpenFile, serverHealthIn } from '../../../daemons/keeper/heal-file.js';
import { assessRisk, planRepair } from '../../../policy/layout/redundancy.js';
import type { Problem } from './problem.js';

/** The keeper starts to heal a file within this time. */
const KEEPER_START_MS = 5000;
const POLL_MS = 200;

/** The state that the checks of all files in one run share. */
export interface DataCheckContext {
  repair: boolean;
  /** Is called with the number of bytes each time that more have been read. */
  onRead?: (bytes: number) => void;
  /** Files wait for the keeper until this time. They share it, so that a stalled keeper delays the run only once. */
  keeperDeadlineMs?: number;
}

function needsHealing(file: PlacedFile): boolean {
  const health = serverHealthIn(file.session.link.view);
  // The plan is never carried out, so its object ids and its choice of servers do not matter.
  return planRepair(file.state.layout, health, { firstId: 1, choose: ([first]) => first }).refills.length > 0;
}

/**
 * Waits for as long as the keeper makes progress in healing the file. With `repair`, it heals the file itself instead,
 * and returns the error's message if that fails.
 */
async function healOrWait(file: PlacedFile, context: DataCheckContext): Promise<string | undefined> {
  let lastCursor: number | undefined;
  for (; ; await sleep(POLL_MS)) {
    await file.refresh();
    if (!needsHealing(file)) return undefined;
    if (context.repair) {
      try {
        await healOpenFile(file, {});
        return undefined;
      } catch (error) {
        // EBUSY means that another client, usually the keeper, is copying the file at the moment.
        if (codeOf(error) === 'EBUSY') continue;
        return messageOf(error);
      }
    }
    context.keeperDeadlineMs ??= performance.now() + KEEPER_START_MS;
    const { move: migration } = file.state;
    if (migration && migration.cursor !== lastCursor) {
      lastCursor = migration.cursor;
      context.keeperDeadlineMs = performance.now() + 2 * KEEPER_START_MS;
    }
    if (performance.now() > context.keeperDeadlineMs) return undefined;
  }
}

async function findProblems(file: PlacedFile, context: DataCheckContext): Promise<Omit<Problem, 'path'>[]> {
  const { repair, onRead } = context;
  const currentRisk = () => assessRisk(file.state.layout, file.attr.size, serverHealthIn(file.session.link.view));
  const hasStaleCopy = (): boolean => file.state.layout.objects.some(({ stale }) => stale);
  let damage = await checkOpenFile(file, { repair, deep: true, pace: onRead });
  const before = currentRisk();
  if (damage.length === 0 && !before.shortOfCopies && !before.onOneMachine) return [];
  const hadStale = hasStaleCopy();
  const failure = await healOrWait(file, context);
  // A copy that was stale during the first check may have intact versions of the damaged blocks, so check again.
  if (repair && hadStale && damage.some(({ kind, handled }) => kind === 'checksum' && !handled)) {
    const remaining = await checkOpenFile(file, { repair, deep: true });
    if (remaining.every(({ handled }) => handled)) damage = damage.map((found) => ({ ...found, handled: true }));
  }
  const allCurrent = !hasStaleCopy();
  const after = currentRisk();
  // A stale copy that has been healed in the meantime is not a problem.
  const problems: Omit<Problem, 'path'>[] = damage
    .filter(({ kind }) => kind !== 'stale-copy' || !allCurrent)
    .map(({ kind, detail, handled }) => ({ kind, detail, repaired: handled && allCurrent }));
  if (after.shortOfCopies && problems.every(({ repaired }) => repaired))
    problems.push({ kind: 'short-of-copies', detail: 'it has fewer copies than it should', repaired: false });
  if (after.onOneMachine || (repair && before.onOneMachine))
    problems.push({
      kind: 'one-machine',
      detail: 'two of its copies are on one machine',
      repaired: !after.onOneMachine,
    });
  if (failure !== undefined)
    problems.push({ kind: 'stale-copy', detail: `healing it has failed: ${failure}`, repaired: false });
  return problems;
}

/**
 * Reads every block of a file, and checks that it has all its copies. A file that is deleted meanwhile has no problems.
 */
export async function checkData(client: Client, ino: number, context: DataCheckContext): Promise<Problem[]> {
  let problems: Omit<Problem, 'path'>[];
  try {
    problems = await client.files.withOpen(ino, false, ({ placed }) => findProblems(placed, context));
  } catch (error) {
    if (codeOf(error) === 'ESTALE') return [];
    problems = [{ kind: 'unchecked', detail: messageOf(error), repaired: false }];
  }
  const path = problems.length > 0 ? await client.session.pathOf(ino) : null;
  return problems.map(({ kind, detail, repaired }) => ({ kind, path, detail, repaired }));
}

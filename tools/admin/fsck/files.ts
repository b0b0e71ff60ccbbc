import { codeOf, messageOf } from '../../../base/errno.js';
import { sleep } from '../../../base/timing.js';
import type { Client } from '../../../client-fuse/core/client.js';
import type { PlacedFile } from '../../../client-fuse/core/io/placed-file.js';
import { checkOpenFile } from '../../../daemons/keeper/file-check.js';
import { healOpenFile, holdersIn } from '../../../daemons/keeper/heal-file.js';
import { assessRisk, planRepair } from '../../../policy/redundancy.js';
import type { Problem } from './problem.js';

/** The keeper starts on a file within this time. */
const KEEPER_MS = 5000;
const POLL_MS = 200;

/** What all the files of one run share. */
export interface FileRun {
  repair: boolean;
  pace: (bytes: number) => void;
  /** Until when a file may wait for the keeper to begin. It is one time for all, so that a stalled keeper costs it once. */
  keeperDueMs?: number;
}

/** Waits while the keeper repairs the file, or with `repair` does that itself. Returns why that has failed. */
async function awaitRepair(file: PlacedFile, run: FileRun): Promise<string | undefined> {
  const { link } = file.session;
  for (let cursor = -1; ; await sleep(POLL_MS)) {
    await file.refresh();
    const { layout, move } = file.state;
    if (planRepair(layout, holdersIn(link.view), { firstId: 1, choose: ([first]) => first }).refills.length === 0)
      return undefined;
    try {
      if (run.repair) return void (await healOpenFile(file, {}));
    } catch (error) {
      if (codeOf(error) !== 'EBUSY') return messageOf(error);
      continue;
    }
    run.keeperDueMs ??= performance.now() + KEEPER_MS;
    if (move && move.cursor !== cursor) [run.keeperDueMs, cursor] = [performance.now() + 2 * KEEPER_MS, move.cursor];
    if (performance.now() > run.keeperDueMs) return undefined;
  }
}

async function problemsOf(file: PlacedFile, run: FileRun): Promise<Omit<Problem, 'path'>[]> {
  const { repair, pace } = run;
  const riskNow = () => assessRisk(file.state.layout, file.attr.size, holdersIn(file.session.link.view));
  let damage = await checkOpenFile(file, { repair, deep: true, pace });
  const before = riskNow();
  if (damage.length === 0 && !before.shortOfCopies && !before.onOneMachine) return [];
  const hadStale = file.state.layout.objects.some(({ stale }) => stale);
  const failure = await awaitRepair(file, run);
  // A stale copy may have had the blocks that the others lack.
  if (repair && hadStale && damage.some(({ kind, handled }) => kind === 'checksum' && !handled)) {
    const left = await checkOpenFile(file, { repair, deep: true });
    if (left.every(({ handled }) => handled)) damage = damage.map((found) => ({ ...found, handled: true }));
  }
  const whole = file.state.layout.objects.every(({ stale }) => !stale);
  const after = riskNow();
  // A stale copy that was on its way to repair anyway is no fault.
  const problems: Omit<Problem, 'path'>[] = damage
    .filter(({ kind }) => kind !== 'stale-copy' || !whole)
    .map(({ kind, detail, handled }) => ({ kind, detail, repaired: handled && whole }));
  if (after.shortOfCopies && problems.every(({ repaired }) => repaired))
    problems.push({ kind: 'short-of-copies', detail: 'it has fewer copies than it should', repaired: false });
  if (after.onOneMachine || (repair && before.onOneMachine))
    problems.push({
      kind: 'one-machine',
      detail: 'two of its copies are on one machine',
      repaired: !after.onOneMachine,
    });
  if (failure !== undefined)
    problems.push({ kind: 'stale-copy', detail: `its repair has failed: ${failure}`, repaired: false });
  return problems;
}

/** Reads every block of a file, and sees that it has its copies. One that is deleted meanwhile has no problem. */
export async function checkData(client: Client, ino: number, run: FileRun): Promise<Problem[]> {
  let problems: Omit<Problem, 'path'>[];
  try {
    problems = await client.files.withOpen(ino, false, ({ placed }) => problemsOf(placed, run));
  } catch (error) {
    if (codeOf(error) === 'ESTALE') return [];
    problems = [{ kind: 'unchecked', detail: messageOf(error), repaired: false }];
  }
  const path = problems.length > 0 ? await client.session.pathOf(ino) : null;
  return problems.map(({ kind, detail, repaired }) => ({ kind, path, detail, repaired }));
}

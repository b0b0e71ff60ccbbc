// The messages of `motley health`. Each remedy begins with the command to run, where there is one.
import { causeAndRemedy } from '../../base/errno.js';
import type { DeviceSpace } from '../../wire/calls/data.js';
import { explainRefusal } from '../../wire/model/disks.js';
import type { HealthProblem } from '../../wire/model/health.js';
import { presentDataServers, type DataServer, type View } from '../../wire/model/view.js';
import type { Tally } from './census.js';

/** A server with no more free space than this takes no more data. */
const FULL_BYTES = 1 << 20;
const WAIT_REMEDY = 'wait for the cluster to finish; "motley heal status" shows how far it is';

const warning = (what: string, remedy: string): HealthProblem => ({ severity: 'warning', what, remedy });
const error = (what: string, remedy: string): HealthProblem => ({ severity: 'error', what, remedy });
const countFiles = (count: number, one: string, many: string): string =>
  count === 1 ? `1 file ${one}` : `${count} files ${many}`;

export interface StoreState {
  unwritable: string | undefined;
  shortage: string | undefined;
  damage: string | undefined;
  backupFailure: string | undefined;
}

export function storeProblems(
  { unwritable, shortage, damage, backupFailure }: StoreState,
  view: View,
): HealthProblem[] {
  const problems: HealthProblem[] = [];
  const add = (message: string): void => {
    problems.push({ severity: 'error', ...causeAndRemedy(message, 'check the database') });
  };
  if (damage) add(damage);
  if (unwritable)
    add(`the store cannot be written, so nothing can be changed: ${unwritable.replace(/^the store: /, '')}`);
  else if (shortage) add(`new files are refused: ${shortage}`);
  if (backupFailure && !damage) {
    const { what } = causeAndRemedy(backupFailure, '');
    problems.push(
      warning(
        `the last backup of the store has failed: ${what}`,
        'run "motley store backup" once two data servers are up and have free space',
      ),
    );
  }
  if (view.restoring)
    problems.push(error('the store has been restored, and its files are being looked for on the disks', WAIT_REMEDY));
  if (view.unnamedFiles > 0) {
    const what = countFiles(view.unnamedFiles, 'on the disks is', 'on the disks are');
    problems.push(
      warning(
        `${what} newer than the restored store, and without a name`,
        'run "motley fsck --repair", which links them under /lost+found',
      ),
    );
  }
  return problems;
}

export function memberProblems({ members }: View, responsive: ReadonlySet<string>): HealthProblem[] {
  return members
    .filter(({ id, duty }) => duty !== 'standby' && !responsive.has(id))
    .map(({ id }) =>
      warning(
        `metadata server ${id} is down`,
        `start it again, as "motley up" does, or if it is gone for good, run "motley server remove ${id}"`,
      ),
    );
}

function dataServerProblem(server: DataServer, space: DeviceSpace | undefined): HealthProblem | undefined {
  const { id, refusal, rebuilding, surveyed, held } = server;
  if (!space && refusal) return { severity: 'warning', ...explainRefusal(id, refusal) };
  if (!space) {
    const remedy = `start it again, as "motley up" does, or if its disk is gone for good, run "motley server replace ${id}" or "motley server remove ${id}"`;
    return warning(
      `data server ${id} is down${held ? ', and is held: its copies are not made again elsewhere' : ''}`,
      remedy,
    );
  }
  if (rebuilding) return warning(`${id} has a new or emptied disk, and is being rebuilt`, WAIT_REMEDY);
  if (!surveyed) return warning(`the files on ${id} are being compared with the restored store`, WAIT_REMEDY);
  if (space.freeBytes > FULL_BYTES || server.duty !== 'active') return undefined;
  return warning(
    `the disk of ${id} is full`,
    'delete files, add a disk with "motley server add", or empty the quarantine with "motley fsck --purge"',
  );
}

export function dataServerProblems(view: View, spaces: ReadonlyMap<string, DeviceSpace>): HealthProblem[] {
  const servers = presentDataServers(view);
  const problems = servers
    .map((server) => dataServerProblem(server, spaces.get(server.id)))
    .filter((problem) => problem !== undefined);
  const takesData = servers.some(({ id, duty }) => duty === 'active' && (spaces.get(id)?.freeBytes ?? 0) > FULL_BYTES);
  if (servers.length === 0) return [error('the cluster has no data server', 'run "motley server add"')];
  // If no server can take data, nothing can be written, so every warning becomes an error.
  return takesData ? problems : problems.map((problem) => ({ ...problem, severity: 'error' }));
}

export function fileProblems(tally: Tally, allServersUp: boolean): HealthProblem[] {
  const { unreadable, shortOfCopies, onOneMachine, repairable, unchecked, stuck } = tally;
  const problems: HealthProblem[] = [];
  const waitForHealing = allServersUp
    ? WAIT_REMEDY
    : 'bring the servers back, or wait for the cluster to copy their data elsewhere';
  if (unreadable > 0) {
    const remedy = allServersUp
      ? '"motley health --files" lists them: copy what can be read, and then delete them or write them again'
      : 'bring the servers back; "motley health --files" lists the files';
    problems.push(error(countFiles(unreadable, 'cannot be read whole', 'cannot be read whole'), remedy));
  }
  if (repairable > 0) {
    const what = countFiles(repairable, 'has a damaged copy', 'have a damaged copy');
    problems.push(warning(what, 'run "motley fsck --repair"'));
  }
  // A file with a damaged copy is also short of a copy, but waiting does not help it, and it is reported above.
  if (shortOfCopies > repairable) {
    const remedy =
      stuck > 0 ? 'add a disk with "motley server add", or free space: no server can take the copies' : waitForHealing;
    problems.push(warning(countFiles(shortOfCopies, 'is short of a copy', 'are short of a copy'), remedy));
  }
  if (onOneMachine > 0) {
    const what = countFiles(onOneMachine, 'has two copies on one machine', 'have two copies on one machine');
    const remedy =
      'wait for the cluster to spread them; if they stay, free space on the other machine, or name its servers with "motley layout migrate"';
    problems.push(warning(what, remedy));
  }
  if (unchecked > 0) {
    const what = countFiles(
      unchecked,
      'may be damaged, and waits to be checked',
      'may be damaged, and wait to be checked',
    );
    problems.push(warning(what, waitForHealing));
  }
  return problems;
}

export const STILL_COUNTING = warning(
  'the files have not been counted since the servers last changed',
  'ask again in a moment',
);

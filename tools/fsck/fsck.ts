import type { Client } from '../../client-fuse/core/client.js';
import { sleep } from '../../wire/base/timing.js';
import { codeOf } from '../../wire/errno.js';
import { presentDataServers } from '../../wire/model/view.js';
import { startProgress } from '../cli/progress.js';
import { formatSize } from '../cli/units.js';
import { inodes } from '../cluster/walk.js';
import { checkFile, type Damage } from '../keeper/file-check.js';
import { isUnwanted, settle } from '../keeper/repair.js';
import { checkNames } from './names.js';
import { checkOrphans, objectsOf } from './orphans.js';
import type { Problem } from './problem.js';

const FILES_AT_ONCE = 8;
/** The keeper starts on a stale copy within this time. */
const KEEPER_MS = 5000;
const POLL_MS = 200;

export interface FsckReport {
  inodes: number;
  bytes: number;
  problems: Problem[];
}

/** Waits while the keeper repairs the file, or with `repair` does that itself. Returns whether no copy is stale then. */
function awaitCopies(client: Client, ino: number, repair: boolean): Promise<boolean> {
  return client.files.using(ino, false, async ({ placed }) => {
    for (let [giveUpMs, cursor] = [performance.now() + KEEPER_MS, -1]; ; await sleep(POLL_MS)) {
      await placed.refresh();
      const { layout, move } = placed.state;
      if (!layout.objects.some(({ stale }) => stale)) return true;
      if (move && move.cursor !== cursor) [giveUpMs, cursor] = [performance.now() + 2 * KEEPER_MS, move.cursor];
      if (performance.now() > giveUpMs || !layout.objects.some((object) => isUnwanted(client, object))) return false;
      if (repair) await settle(client, ino, {}).catch(() => {});
    }
  });
}

async function problemsOf(client: Client, ino: number, damage: Damage[], repair: boolean): Promise<Problem[]> {
  if (damage.length === 0) return [];
  const whole = await awaitCopies(client, ino, repair).catch((error: unknown) => codeOf(error) === 'ESTALE');
  const path = await client.session.pathOf(ino);
  // A stale copy that was on its way to repair anyway is no fault.
  const lasting = damage.filter(({ kind }) => kind !== 'stale-copy' || !whole);
  return lasting.map(({ kind, detail, handled }) => ({ kind, path, detail, repaired: handled && whole }));
}

export async function fsck(client: Client, repair: boolean): Promise<FsckReport> {
  const report: FsckReport = { inodes: 0, bytes: 0, problems: await checkNames(client, repair) };
  const claimed = new Set<string>();
  const { usedBytes } = await client.servers.totalSpace();
  const progress = startProgress('checking', usedBytes, formatSize);
  const pace = (bytes: number): void => progress.update(Math.min(usedBytes, (report.bytes += bytes)));
  const all = inodes(client, 'all');
  const work = async (): Promise<void> => {
    for await (const { attr, file } of all) {
      report.inodes++;
      for (const { server, id } of file ? objectsOf(file) : []) claimed.add(`${server}/${attr.ino}.${id}`);
      if (attr.nlink === 0 || !file?.layout.objects.some(({ written, stale }) => written || stale)) continue;
      report.problems.push(
        ...(await problemsOf(client, attr.ino, await checkFile(client, attr.ino, { repair, pace }), repair)),
      );
    }
  };
  await Promise.all(Array.from({ length: FILES_AT_ONCE }, work)).finally(() => progress.stop());
  const servers = presentDataServers(client.session.link.view);
  const orphans = await Promise.all(servers.map(({ id }) => checkOrphans(client, id, claimed, repair)));
  return { ...report, problems: [...report.problems, ...orphans.flat()] };
}

import { codeOf } from '../../../base/errno.js';
import { forEachConcurrently, sleep } from '../../../base/timing.js';
import type { Client } from '../../../client-fuse/core/client.js';
import { scanInodes, type ListedObject } from '../../../client-fuse/core/scan.js';
import { hasUnexaminedDisks } from '../../../daemons/keeper/survey.js';
import { sum } from '../../../policy/numbers.js';
import type { ClusterLink } from '../../../wire/cluster-link.js';
import { presentDataServers } from '../../../wire/model/view.js';
import { startProgress } from '../../cli/progress.js';
import { formatSize } from '../../cli/units.js';
import { checkData } from './files.js';
import { checkNames } from './names.js';
import { findOrphans, objectsOf, reportOrphans, unclaimed } from './orphans.js';
import type { Problem } from './problem.js';
import { checkUnnamed } from './unnamed.js';

const FILES_AT_ONCE = 8;
const EXAMINE_MS = 600_000;
const POLL_MS = 100;

export interface FsckOptions {
  repair: boolean;
  /** Empties the quarantine at the end. */
  purge: boolean;
  /** Brings back what is in the quarantine first, and makes files of what it can. */
  salvage: boolean;
}

export interface FsckReport {
  inodes: number;
  bytes: number;
  problems: Problem[];
  /** The objects that `--purge` has deleted. */
  purged?: number;
}

/** Until the keeper has compared a restored store or a replaced disk, an object that looks stray may be needed. */
async function untilExamined(link: ClusterLink): Promise<void> {
  for (const giveUpMs = performance.now() + EXAMINE_MS; hasUnexaminedDisks(link.view); await sleep(POLL_MS)) {
    if (performance.now() > giveUpMs)
      throw new Error(
        'the cluster is still comparing the disks with the store; see "motley health", and run this later',
      );
    await link.retry(() => link.refresh());
  }
}

class Fsck {
  readonly report: FsckReport = { inodes: 0, bytes: 0, problems: [] };
  /** `SERVER/INO.ID` of every object that a file has. */
  private readonly claimed = new Set<string>();
  /** The data servers that have answered so far. */
  private readonly servers: Set<string>;

  constructor(
    private readonly client: Client,
    private readonly options: FsckOptions,
  ) {
    this.servers = new Set(presentDataServers(client.session.link.view).map(({ id }) => id));
  }

  async run(): Promise<FsckReport> {
    const { client, options, report } = this;
    const damage = await client.session.link.callDelegate('verifyStore', null);
    // Nothing may be repaired by the word of a damaged store.
    if (damage) return { ...report, problems: [{ kind: 'store', path: null, detail: damage, repaired: false }] };
    if (options.salvage) await this.onEachServer((id) => client.servers.call(id, 'emptyQuarantine', 'revive'));
    this.add(await checkNames(client, options.repair));
    await this.checkFiles();
    await this.checkOrphans();
    if (options.purge)
      report.purged = sum(
        (await this.onEachServer((id) => client.servers.call(id, 'emptyQuarantine', 'purge'))).values(),
      );
    return report;
  }

  private add(problems: readonly Problem[]): void {
    for (const problem of problems) this.report.problems.push(problem);
  }

  /** A server that does not answer is reported, and left out from then on. */
  private async onEachServer<T>(work: (id: string) => Promise<T>): Promise<Map<string, T>> {
    const results = new Map<string, T>();
    await forEachConcurrently([...this.servers], this.servers.size, async (id) => {
      try {
        results.set(id, await work(id));
      } catch (error) {
        if (codeOf(error) !== 'ERETRY') throw error;
        this.servers.delete(id);
        this.add([{ kind: 'unchecked', path: null, detail: `data server ${id} does not answer`, repaired: false }]);
      }
    });
    return results;
  }

  private async checkFiles(): Promise<void> {
    const { client, report } = this;
    const { usedBytes } = await client.servers.totalSpace();
    const progress = startProgress('checking', usedBytes, formatSize);
    const run = {
      repair: this.options.repair,
      pace: (bytes: number) => progress.update(Math.min(usedBytes, (report.bytes += bytes))),
    };
    await forEachConcurrently(scanInodes(client, 'all'), FILES_AT_ONCE, async ({ attr, file }) => {
      report.inodes++;
      for (const { server, id } of file ? objectsOf(file) : []) this.claimed.add(`${server}/${attr.ino}.${id}`);
      if (attr.nlink > 0 && file?.layout.objects.some(({ written, stale }) => written || stale))
        this.add(await checkData(client, attr.ino, run));
    }).finally(() => progress.stop());
  }

  private async checkOrphans(): Promise<void> {
    const { client } = this;
    const { link } = client.session;
    const { repair, salvage } = this.options;
    const orphans = await this.onEachServer((id) => findOrphans(client, id, this.claimed));
    const candidates = new Set([...orphans.values()].flat().map(({ ino }) => ino));
    const beforeEpoch = salvage ? Infinity : link.view.restoredEpoch;
    const unnamed = await checkUnnamed(client, [...this.servers], candidates, { repair, beforeEpoch });
    this.add(unnamed.problems);
    if (repair) {
      await forEachConcurrently(unnamed.inos, FILES_AT_ONCE, async (ino) =>
        this.add(await checkData(client, ino, { repair, pace() {} })),
      );
    }
    const allNamed = repair && unnamed.problems.every(({ repaired }) => repaired);
    await this.onEachServer(async (id) => {
      const own = orphans.get(id) ?? [];
      const left: ListedObject[] = allNamed
        ? await unclaimed(client, id, own)
        : own.filter(({ ino }) => !unnamed.inos.has(ino));
      this.add(await reportOrphans(client, id, left, repair));
    });
    if (allNamed && link.view.unnamedFiles > 0) await link.callDelegate('endSurvey', { servers: [], unnamedFiles: 0 });
  }
}

export async function fsck(client: Client, options: FsckOptions): Promise<FsckReport> {
  await untilExamined(client.session.link);
  return new Fsck(client, options).run();
}

// The checks of `motley fsck`, which run while the cluster is in use. In order, they cover the store, the namespace
// (names.ts), the data of each file (files.ts), and the objects that no file refers to (orphans.ts). Such objects are
// made into files again if they have only lost their inode (unnamed.ts), and are put in quarantine otherwise.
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
import { describeOrphans, filterUnreferenced, findOrphans, objectsOf, quarantineOrphans } from './orphans.js';
import type { Problem } from './problem.js';
import { checkUnnamed } from './unnamed.js';

const CONCURRENT_FILES = 8;
const SURVEY_TIMEOUT_MS = 600_000;
const POLL_MS = 100;

export interface FsckOptions {
  repair: boolean;
  /** Empties the quarantine at the end. */
  purge: boolean;
  /** First takes all objects out of the quarantine, and then makes files of as many as possible. */
  salvage: boolean;
}

export interface FsckReport {
  inodes: number;
  bytes: number;
  problems: Problem[];
  /** The number of objects that `--purge` has deleted. */
  purged?: number;
}

/**
 * After the store is restored or a disk is replaced, the keeper compares the disks with the store. Until it has
 * finished, an object that looks like an orphan may still be needed.
 */
async function waitForDiskSurvey(link: ClusterLink): Promise<void> {
  const deadlineMs = performance.now() + SURVEY_TIMEOUT_MS;
  for (; hasUnexaminedDisks(link.view); await sleep(POLL_MS)) {
    if (performance.now() > deadlineMs)
      throw new Error(
        'the cluster is still comparing the disks with the store; see "motley health", and run this later',
      );
    await link.retry(() => link.refresh());
  }
}

class Fsck {
  readonly report: FsckReport = { inodes: 0, bytes: 0, problems: [] };
  /** Has an entry `SERVER/INO.ID` for every object that some file refers to. */
  private readonly referenced = new Set<string>();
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
    // A damaged store cannot be trusted, so nothing may be repaired on the basis of its records.
    if (damage) return { ...report, problems: [{ kind: 'store', path: null, detail: damage, repaired: false }] };
    if (options.salvage) await this.onEachServer((id) => client.servers.call(id, 'emptyQuarantine', 'revive'));
    this.add(await checkNames(client, options.repair));
    await this.checkFiles();
    await this.checkOrphans();
    if (options.purge) {
      const purgedByServer = await this.onEachServer((id) => client.servers.call(id, 'emptyQuarantine', 'purge'));
      report.purged = sum(purgedByServer.values());
    }
    return report;
  }

  private add(problems: readonly Problem[]): void {
    for (const problem of problems) this.report.problems.push(problem);
  }

  /**
   * Runs `work` for all data servers in parallel. A server that does not answer is reported, and skipped from then on.
   */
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
    const context = {
      repair: this.options.repair,
      onRead(bytes: number): void {
        report.bytes += bytes;
        progress.update(Math.min(usedBytes, report.bytes));
      },
    };
    await forEachConcurrently(scanInodes(client, 'all'), CONCURRENT_FILES, async ({ attr, file }) => {
      report.inodes++;
      if (!file) return;
      for (const { server, id } of objectsOf(file)) this.referenced.add(`${server}/${attr.ino}.${id}`);
      const hasData = file.inline
        ? attr.allocatedBytes > 0
        : file.layout.objects.some(({ written, stale }) => written || stale);
      if (attr.nlink > 0 && hasData) this.add(await checkData(client, attr.ino, context));
    }).finally(() => progress.stop());
  }

  private async checkOrphans(): Promise<void> {
    const { client } = this;
    const { link } = client.session;
    const { repair, salvage } = this.options;
    const orphans = await this.onEachServer((id) => findOrphans(client, id, this.referenced));
    const candidates = new Set([...orphans.values()].flat().map(({ ino }) => ino));
    const beforeEpoch = salvage ? Infinity : link.view.restoredEpoch;
    const unnamed = await checkUnnamed(client, [...this.servers], candidates, { repair, beforeEpoch });
    this.add(unnamed.problems);
    if (repair) {
      await forEachConcurrently(unnamed.inos, CONCURRENT_FILES, async (ino) =>
        this.add(await checkData(client, ino, { repair })),
      );
    }
    const allNamed = repair && unnamed.problems.every(({ repaired }) => repaired);
    await this.onEachServer(async (id) => {
      const found = orphans.get(id) ?? [];
      // The objects of an unnamed file are not orphans. If all those files exist again, the store says which objects
      // they use.
      const remaining: ListedObject[] = allNamed
        ? await filterUnreferenced(client, id, found)
        : found.filter(({ ino }) => !unnamed.inos.has(ino));
      if (repair) await quarantineOrphans(client, id, remaining);
      this.add(describeOrphans(id, remaining, { quarantined: repair }));
    });
    if (allNamed && link.view.unnamedFiles > 0) await link.callDelegate('endSurvey', { servers: [], unnamedFiles: 0 });
  }
}

export async function fsck(client: Client, options: FsckOptions): Promise<FsckReport> {
  await waitForDiskSurvey(client.session.link);
  return new Fsck(client, options).run();
}

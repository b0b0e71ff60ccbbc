import { setImmediate as nextTurn } from 'node:timers/promises';
import { messageOf } from '../../base/errno.js';
import { tryWithin } from '../../base/timing.js';
import { at } from '../../policy/assert.js';
import { assessRisk, healthFingerprint, planRepair, type ServerHealthMap } from '../../policy/layout/redundancy.js';
import type { FileAtRisk, FileCounts } from '../../wire/model/health.js';
import { decode, endOf, hex, keys, PREFIX, type Inode } from '../keys.js';
import type { Store } from '../store/contract.js';
import { successor } from '../store/pages.js';
import { numberInKey, scanNumbers } from '../transactions/scan.js';

const PAGE_INODES = 500;
/** A file's urgency is its fewest good copies, so lower is more urgent. This is for work that makes no data safer. */
const LOWEST_URGENCY = 4;
/** If the last count took longer than this, callers do not wait for a new one. */
const QUICK_COUNT_MS = 600;
/** A count is reused until its age is this multiple of the time that it took. That bounds the cost of polling. */
const REUSE_FACTOR_WHEN_HEALTHY = 20;
const REUSE_FACTOR_WITH_PROBLEMS = 4;

/** Either all inodes, or those in one of the store's indexes (see keys.ts). */
type InodeSelection = 'all' | 'unsettled' | 'faulty';

export interface Tally extends FileCounts {
  /** Files with a damaged copy that waits for `fsck --repair`. */
  repairable: number;
  /** Files that wait for the keeper to check them. */
  unchecked: number;
  /** Files that are short of a copy that no server can take. */
  stuck: number;
  /** How the store itself is damaged, if it is. */
  damage: string | undefined;
}

export interface Count {
  tally: Tally;
  /** Identifies the state of the data servers at the time of the count. */
  fingerprint: string;
  startedAtMs: number;
  tookMs: number;
}

const emptyTally = (): Tally => ({
  total: 0,
  shortOfCopies: 0,
  onOneMachine: 0,
  unreadable: 0,
  repairable: 0,
  unchecked: 0,
  stuck: 0,
  damage: undefined,
});
const COUNTS = ['shortOfCopies', 'onOneMachine', 'unreadable', 'repairable', 'unchecked', 'stuck'] as const;

/** Counts a file in `tally`, and returns it if it is at risk or the keeper has work for it. */
function assessFile({ attr, file }: Inode, serverHealth: ServerHealthMap, tally: Tally): FileAtRisk | undefined {
  if (!file || attr.nlink === 0) return undefined;
  const { layout } = file;
  const { fewestCopies, ...risk } = assessRisk(layout, attr.size, serverHealth);
  if (file.corrupt) risk.unreadable = true;
  const isWrittenOff = (server: string): boolean => {
    const health = serverHealth.get(server);
    return health !== undefined && (health.removed || health.downTooLong);
  };
  const hasCopyToReplace = layout.objects.some(
    ({ server, stale, fault }) => stale || fault === 'lost' || isWrittenOff(server),
  );
  const needsHealing = risk.shortOfCopies || risk.onOneMachine || hasCopyToReplace;
  // The plan is not carried out. It only shows whether some server could take the missing copies.
  const plan = needsHealing ? planRepair(layout, serverHealth, { firstId: 1, choose: ([first]) => first }) : undefined;
  const healable = plan !== undefined && plan.refills.length > 0;
  const repairable = layout.objects.some(({ fault }) => fault === 'repairable');
  const rebuilding = layout.objects.some(({ server, written }) => written && serverHealth.get(server)?.rebuilding);
  const waitsForServer = layout.objects.some(({ server }) => !serverHealth.get(server)?.up && !isWrittenOff(server));

  tally.total++;
  if (risk.unreadable) tally.unreadable++;
  if (risk.shortOfCopies) tally.shortOfCopies++;
  if (risk.onOneMachine) tally.onOneMachine++;
  if (repairable) tally.repairable++;
  if (file.checkDue) tally.unchecked++;
  if (risk.shortOfCopies && !healable && !repairable && !rebuilding && !waitsForServer) tally.stuck++;

  const hasWork = healable || file.checkDue || file.labelDue || file.move !== null;
  const atRisk = risk.shortOfCopies || risk.unreadable || risk.onOneMachine;
  if (!hasWork && !atRisk) return undefined;
  const urgency = atRisk ? Math.min(fewestCopies, LOWEST_URGENCY) : LOWEST_URGENCY;
  return { ino: attr.ino, ...risk, urgency: hasWork ? urgency : null };
}

/** Counts the files that are at risk. It reads the inodes directly from the store, whichever server owns them. */
export class Census {
  private last: Count | undefined;
  private running: Promise<Count> | undefined;
  private stopped = false;

  constructor(private readonly store: Store) {}

  /** Adds one page of inodes to `tally`. `next` is the `after` of the following page, or null after the last. */
  async scanPage(
    after: number,
    only: InodeSelection,
    serverHealth: ServerHealthMap,
    tally = emptyTally(),
  ): Promise<{ files: FileAtRisk[]; next: number | null }> {
    const entries = await this.readInodes(after, only);
    const files: FileAtRisk[] = [];
    for (const { ino, value } of entries) {
      let inode: Inode | undefined;
      try {
        inode = value && decode(keys.inode(ino).schema, value);
      } catch {
        // The decoder's message would not help an administrator, and the remedy is the same for any of them.
        tally.damage ??= `the store is damaged: its record of inode ${ino} cannot be read; stop the cluster, and run "motley store restore"`;
      }
      const file = inode && assessFile(inode, serverHealth, tally);
      if (file) files.push(file);
    }
    return { files, next: entries.length < PAGE_INODES ? null : at(entries, entries.length - 1).ino };
  }

  /**
   * Returns the newest count that is available within `timeoutMs`. Unless `fresh` is set, a recent count is reused. The
   * numbers of a reused count are raised to what the indexes of unsettled and faulty files show now, so that it hides
   * no new problem.
   */
  async count(serverHealth: ServerHealthMap, fresh: boolean, timeoutMs: number): Promise<Count | undefined> {
    const askedAtMs = performance.now();
    const fingerprint = healthFingerprint(serverHealth);
    const { last } = this;
    const hadProblems = last !== undefined && COUNTS.some((name) => last.tally[name] > 0);
    const reuseFactor = hadProblems ? REUSE_FACTOR_WITH_PROBLEMS : REUSE_FACTOR_WHEN_HEALTHY;
    const quick = !last || last.tookMs < QUICK_COUNT_MS;
    const due =
      last?.fingerprint !== fingerprint || (fresh && quick) || askedAtMs - last.startedAtMs > reuseFactor * last.tookMs;
    if (due && quick) {
      // A count that is under way may already have passed the files that have just changed, so another follows it.
      const next = (this.running ?? Promise.resolve()).then(() => this.start(serverHealth));
      await tryWithin(timeoutMs, next);
    } else if (due) {
      void this.start(serverHealth);
    }
    if (!this.last || this.last.startedAtMs >= askedAtMs) return this.last;
    const older = this.last;
    const tally = { ...older.tally };
    for (const index of ['unsettled', 'faulty'] as const) {
      const now = emptyTally();
      await this.scanPage(0, index, serverHealth, now);
      for (const name of COUNTS) tally[name] = Math.max(tally[name], now[name]);
    }
    return { ...older, tally };
  }

  stop(): void {
    this.stopped = true;
  }

  private start(serverHealth: ServerHealthMap): Promise<Count> {
    this.running ??= this.run(serverHealth).finally(() => {
      this.running = undefined;
    });
    return this.running;
  }

  private async run(serverHealth: ServerHealthMap): Promise<Count> {
    const startedAtMs = performance.now();
    const tally = emptyTally();
    try {
      tally.damage = await this.store.verify();
      let after: number | null = 0;
      while (after !== null && !this.stopped) {
        after = (await this.scanPage(after, 'all', serverHealth, tally)).next;
        // SQLite answers synchronously, so let other calls run between pages.
        await nextTurn();
      }
    } catch (error) {
      tally.damage ??= `cannot read the store (${messageOf(error)}); run "motley doctor" where a metadata server runs`;
    }
    this.last = {
      tally,
      fingerprint: healthFingerprint(serverHealth),
      startedAtMs,
      tookMs: performance.now() - startedAtMs,
    };
    return this.last;
  }

  private async readInodes(after: number, only: InodeSelection): Promise<{ ino: number; value: Buffer | undefined }[]> {
    const { store } = this;
    if (only === 'all') {
      const page = await store.scan(successor(PREFIX.inode + hex(after)), endOf(PREFIX.inode), PAGE_INODES);
      return page.map((entry) => ({ ino: numberInKey(entry, PREFIX.inode), value: entry.value }));
    }
    const inos = await scanNumbers(store, PREFIX[only], after, PAGE_INODES);
    return Promise.all(inos.map(async (ino) => ({ ino, value: await store.get(keys.inode(ino).id) })));
  }
}

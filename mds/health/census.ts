import { setImmediate as nextTurn } from 'node:timers/promises';
import { messageOf } from '../../base/errno.js';
import { tryWithin } from '../../base/timing.js';
import { assessRisk, healthFingerprint, planRepair, type ServerHealthMap } from '../../policy/redundancy.js';
import type { FileAtRisk, FileCounts } from '../../wire/model/health.js';
import { decode, endOf, hex, keys, PREFIX, type Inode } from '../keys.js';
import type { Store } from '../store/contract.js';
import { successor } from '../store/pages.js';
import { numberInKey, scanNumbers } from '../transactions/scan.js';

const PAGE_INODES = 500;
/** Work that brings no data nearer to safety. */
const LOWEST_URGENCY = 4;
/** A count that takes longer is not waited for, unless there is none. */
const QUICK_COUNT_MS = 600;
/** A count is used until it is so many times as old as it took, which bounds what a watcher costs the server. */
const [REST_WHEN_WELL, REST_WHEN_NOT] = [20, 4];

export interface Tally extends FileCounts {
  /** Have a damaged copy that waits for `fsck --repair`. */
  repairable: number;
  /** Wait for the keeper to check them. */
  unchecked: number;
  /** Are short of a copy that no server can take. */
  stuck: number;
  /** Why the store cannot be trusted. */
  damage: string | undefined;
}

export interface Count {
  tally: Tally;
  /** Of the servers' states under which it was made. */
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
  const isOff = ({ server, stale, fault }: (typeof layout.objects)[number]): boolean =>
    stale || fault === 'lost' || !!serverHealth.get(server)?.removed || !!serverHealth.get(server)?.downTooLong;
  const wanting = risk.shortOfCopies || risk.onOneMachine || layout.objects.some(isOff);
  const plan = wanting ? planRepair(layout, serverHealth, { firstId: 1, choose: ([first]) => first }) : undefined;
  const refillable = !!plan && plan.refills.length > 0;
  const repairable = layout.objects.some(({ fault }) => fault === 'repairable');
  const rebuilding = layout.objects.some(({ server, written }) => written && serverHealth.get(server)?.rebuilding);
  const waitsForServer = layout.objects.some(
    ({ server }) =>
      !serverHealth.get(server)?.up && !serverHealth.get(server)?.removed && !serverHealth.get(server)?.downTooLong,
  );
  tally.total++;
  tally.unreadable += Number(risk.unreadable);
  tally.shortOfCopies += Number(risk.shortOfCopies);
  tally.onOneMachine += Number(risk.onOneMachine);
  tally.repairable += Number(repairable);
  tally.unchecked += Number(file.checkDue);
  tally.stuck += Number(risk.shortOfCopies && !refillable && !repairable && !rebuilding && !waitsForServer);
  const work = refillable || file.checkDue || file.labelDue || file.move !== null;
  if (!work && !risk.unreadable && !risk.shortOfCopies && !risk.onOneMachine) return undefined;
  const endangered = risk.shortOfCopies || risk.unreadable || risk.onOneMachine;
  return {
    ino: attr.ino,
    ...risk,
    urgency: work ? (endangered ? Math.min(fewestCopies, LOWEST_URGENCY) : LOWEST_URGENCY) : null,
  };
}

/** How safe the cluster's files are. It reads the inodes straight from the store, whoever owns them. */
export class Census {
  private last: Count | undefined;
  private running: Promise<Count> | undefined;
  private stopped = false;

  constructor(private readonly store: Store) {}

  async scanPage(
    after: number,
    only: 'all' | 'unsettled' | 'faulty',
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
        tally.damage ??= `the store is damaged: its record of inode ${ino} cannot be read; stop the cluster, and run "motley store restore"`;
      }
      const file = inode && assessFile(inode, serverHealth, tally);
      if (file) files.push(file);
    }
    return { files, next: entries.length < PAGE_INODES ? null : (entries.at(-1)?.ino ?? null) };
  }

  /**
   * The newest count that can be had within `timeoutMs`. Unless it is `fresh`, a recent one will do. An older count is
   * raised by what the indexes of damaged and unsettled files have now, so that no new trouble hides behind it.
   */
  async count(serverHealth: ServerHealthMap, fresh: boolean, timeoutMs: number): Promise<Count | undefined> {
    const askedAtMs = performance.now();
    const fingerprint = healthFingerprint(serverHealth);
    const { last } = this;
    const rest = last && COUNTS.some((name) => last.tally[name] > 0) ? REST_WHEN_NOT : REST_WHEN_WELL;
    const quick = !last || last.tookMs < QUICK_COUNT_MS;
    const due =
      last?.fingerprint !== fingerprint || (fresh && quick) || askedAtMs - last.startedAtMs > rest * last.tookMs;
    // One that is under way may have passed the files that have just changed, so another follows it if that is quick.
    if (due && quick)
      await tryWithin(
        timeoutMs,
        (this.running ?? Promise.resolve()).then(() => this.start(serverHealth)),
      );
    else if (due) void this.start(serverHealth);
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
    return (this.running ??= this.run(serverHealth).finally(() => (this.running = undefined)));
  }

  private async run(serverHealth: ServerHealthMap): Promise<Count> {
    const startedAtMs = performance.now();
    const tally = emptyTally();
    try {
      tally.damage = await this.store.verify();
      for (let after: number | null = 0; after !== null && !this.stopped; await nextTurn())
        after = (await this.scanPage(after, 'all', serverHealth, tally)).next;
    } catch (error) {
      tally.damage ??= `cannot read the store (${messageOf(error)}); run "motley doctor" where a metadata server runs`;
    }
    return (this.last = {
      tally,
      fingerprint: healthFingerprint(serverHealth),
      startedAtMs,
      tookMs: performance.now() - startedAtMs,
    });
  }

  private async readInodes(
    after: number,
    only: 'all' | 'unsettled' | 'faulty',
  ): Promise<{ ino: number; value: Buffer | undefined }[]> {
    const { store } = this;
    if (only === 'all') {
      const page = await store.scan(successor(PREFIX.inode + hex(after)), endOf(PREFIX.inode), PAGE_INODES);
      return page.map((entry) => ({ ino: numberInKey(entry, PREFIX.inode), value: entry.value }));
    }
    const inos = await scanNumbers(store, PREFIX[only], after, PAGE_INODES);
    return Promise.all(inos.map(async (ino) => ({ ino, value: await store.get(keys.inode(ino).id) })));
  }
}

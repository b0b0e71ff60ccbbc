import { hostname } from 'node:os';
import { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { z } from 'zod';
import { FsError, messageOf } from '../../base/errno.js';
import { settleAll, tryWithin } from '../../base/timing.js';
import type { BackupContext, StoreBackups } from '../../mds/keeper-contract.js';
import { BACKUP_KEY, belongsInBackup } from '../../mds/keys.js';
import { queryFreeSpace } from '../../mds/membership/free-space.js';
import { dumpStore } from '../../mds/store/dump.js';
import { isUnwritable } from '../../mds/store/errors.js';
import { required } from '../../policy/assert.js';
import { backupsToKeep } from '../../policy/retention.js';
import { dataCalls } from '../../wire/calls/data.js';
import { backupIdAt, backupTimeMs } from '../../wire/model/disks.js';
import { findDataServer, presentDataServers, type DataServer } from '../../wire/model/view.js';
import type { Peer } from '../../wire/peer.js';
import { SEGMENT_MS } from './journal.js';

/** A backup is sent to this many data servers. */
const WANTED_COPIES = 3;
/** A backup counts as failed if it reaches fewer servers than this, unless the cluster has no more. */
const MIN_COPIES = 2;
const PART_BYTES = 1 << 20;
const REPLY_TIMEOUT_MS = 2000;
const RETRY_MS = 10_000;

const lastBackup = z.object({ atMs: z.number(), servers: z.array(z.string()) });
type LastBackup = z.infer<typeof lastBackup>;

/**
 * The first server should be on this machine, because a restore looks there. Each further one should be on another
 * machine than those chosen, or at least on another device. Among equals, the most free space wins.
 */
function chooseServers(servers: readonly DataServer[]): DataServer[] {
  const chosen: DataServer[] = [];
  const score = ({ machine, volume }: DataServer): number => {
    if (chosen.length === 0) return machine === hostname() ? 1 : 0;
    const machineScore = chosen.every((other) => other.machine !== machine) ? 2 : 0;
    const deviceScore = chosen.every((other) => other.volume !== volume) ? 1 : 0;
    return machineScore + deviceScore;
  };
  const candidates = servers.toSorted((a, b) => b.freeBytes - a.freeBytes);
  while (chosen.length < WANTED_COPIES && candidates.length > 0) {
    candidates.sort((a, b) => score(b) - score(a));
    chosen.push(required(candidates.shift(), 'the best server'));
  }
  return chosen;
}

/** The delegate's backups of the store. Each is a consistent, compressed dump that is kept on several data servers. */
export class Backups implements StoreBackups {
  /** Why the last backup failed, or reached too few servers. */
  failure: string | undefined;
  private failedAtMs = -Infinity;
  /** The last backup that this process made. The store has no record of it if the store could not be written. */
  private last: LastBackup | undefined;
  /** Resolves when the backups started so far have ended. Never rejects. */
  private queue: Promise<unknown> = Promise.resolve();

  constructor(private readonly context: BackupContext) {}

  /** Makes a backup if the last one failed or is too old, or if too few of the servers that have it are left. */
  async runIfDue(): Promise<void> {
    const view = this.context.view();
    const servers = presentDataServers(view);
    const usable = servers.filter(({ alive, duty }) => alive && duty === 'active');
    if (view.restoring || usable.length === 0 || performance.now() - this.failedAtMs < RETRY_MS) return;
    await this.queue;
    const { atMs, servers: holders } = await this.readLast();
    const surviving = holders
      .map((id) => findDataServer(view, id))
      .filter((server) => server && usable.includes(server) && server.emptiedAtMs < atMs);
    // The difference is negative if the clock has been set back.
    const due =
      Math.abs(Date.now() - atMs) >= 1000 * view.settings.backupSeconds ||
      surviving.length < Math.min(MIN_COPIES, usable.length);
    if (!due && !this.failure) return;
    // A data server joins the view a moment before it serves. Waiting for it is not a failed backup.
    const answering = await queryFreeSpace(REPLY_TIMEOUT_MS, this.context.dataPeers, view);
    if (usable.some(({ id }) => answering.has(id))) await this.run();
  }

  run(): Promise<{ id: string; servers: string[] }> {
    const backup = this.queue.then(() => this.create());
    this.queue = backup.catch((error: unknown) => this.recordFailure(messageOf(error)));
    return backup;
  }

  private recordFailure(reason: string): void {
    this.failure = reason;
    this.failedAtMs = performance.now();
  }

  private async readLast(): Promise<LastBackup> {
    const stored = await this.context.store.get(BACKUP_KEY);
    const recorded = stored ? lastBackup.parse(JSON.parse(stored.toString())) : { atMs: 0, servers: [] };
    return this.last && this.last.atMs > recorded.atMs ? this.last : recorded;
  }

  private async create(): Promise<{ id: string; servers: string[] }> {
    const { store, dataPeers, log } = this.context;
    const view = this.context.view();
    if (view.restoring) throw new FsError('EBUSY', 'the restored files are still being looked for; try again soon');
    const spaces = await queryFreeSpace(REPLY_TIMEOUT_MS, dataPeers, view);
    const usable = presentDataServers(view).filter(({ id, duty }) => duty === 'active' && spaces.has(id));
    if (usable.length === 0) throw new FsError('EIO', 'no data server is up to keep a backup; start one');
    // A damaged store must not replace the intact backups.
    const damage = await store.verify();
    if (damage) throw new FsError('EIO', damage);

    const atMs = Date.now();
    const id = backupIdAt(atMs);
    const holders = chooseServers(
      usable.map((server) => ({
        ...server,
        freeBytes: required(spaces.get(server.id), "the server's space").freeBytes,
      })),
    );
    const { servers, failure } = await this.send(id, holders);
    this.failure = undefined;
    if (servers.length < Math.min(MIN_COPIES, usable.length))
      this.recordFailure(`only ${servers.join()} has stored it (${failure})`);
    this.last = { atMs, servers };
    await store
      .commit([], [{ key: BACKUP_KEY, value: Buffer.from(JSON.stringify(this.last)) }])
      .catch((error: unknown) => {
        // A store that cannot be written is still worth backing up, and `this.last` remembers the backup.
        if (!isUnwritable(error)) throw error;
      });
    log.info({ backup: id, servers }, 'backed the store up');
    await this.prune(presentDataServers(view).filter((server) => spaces.has(server.id)));
    return { id, servers };
  }

  /**
   * Streams a dump to `holders`, and returns the ids of those that have stored all of it. One that fails is left out.
   */
  private async send(id: string, holders: DataServer[]): Promise<{ servers: string[]; failure: string }> {
    const { store, dataPeers, configText } = this.context;
    let offset = 0;
    let failure = '';
    const put = async (part: Buffer, last: { config: string } | null): Promise<void> => {
      const sent = holders.map((server) =>
        dataPeers
          .get(server)
          .call(dataCalls, 'putBackup', { id, offset, last }, { send: [part] })
          .catch((error: unknown) => {
            failure = `${server.id}: ${messageOf(error)}`;
            holders = holders.filter((other) => other !== server);
          }),
      );
      await Promise.all(sent);
      offset += part.length;
      if (holders.length === 0) throw new FsError('EIO', `no data server can keep the backup (${failure})`);
    };
    const gzip = createGzip({ level: 1, chunkSize: PART_BYTES });
    const sink = new Writable({
      write: (part: Buffer, _encoding, done) => {
        put(part, null).then(() => done(), done);
      },
    });
    const dumped = dumpStore(store, gzip, belongsInBackup).catch((error: Error) => {
      // This makes the pipeline fail with the dump's error.
      gzip.destroy(error);
    });
    await settleAll<unknown>([pipeline(gzip, sink), dumped]);
    await put(Buffer.alloc(0), { config: configText() });
    return { servers: holders.map((server) => server.id), failure };
  }

  /**
   * Deletes the backups that the retention policy no longer keeps. A server that does not answer is pruned next time.
   */
  private async prune(servers: readonly DataServer[]): Promise<void> {
    const { dataPeers, view } = this.context;
    const lists = await Promise.all(
      servers.map((server) => tryWithin(REPLY_TIMEOUT_MS, dataPeers.get(server).call(dataCalls, 'backups', null))),
    );
    const ids = [...new Set(lists.flatMap((list) => list?.map(({ id }) => id) ?? []))];
    const kept = backupsToKeep(ids.map(backupTimeMs), 1000 * view().settings.backupSeconds);
    const dropped = ids.filter((id) => !kept.has(backupTimeMs(id)));
    // The journal reaches back to the backup before the last, in case the last turns out to be damaged.
    const journalFromMs = Math.max(0, (ids.map(backupTimeMs).sort((a, b) => b - a)[1] ?? 0) - 2 * SEGMENT_MS);
    const pruneOn = (peer: Peer): Promise<unknown> =>
      Promise.all([peer.call(dataCalls, 'dropBackups', dropped), peer.call(dataCalls, 'pruneJournal', journalFromMs)]);
    await Promise.all(servers.map((server) => tryWithin(REPLY_TIMEOUT_MS, pruneOn(dataPeers.get(server)))));
  }
}

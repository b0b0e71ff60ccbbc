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
import { backupsToKeep } from '../../policy/retention.js';
import { dataCalls } from '../../wire/calls/data.js';
import { backupIdAt, backupTimeMs } from '../../wire/model/disks.js';
import { findDataServer, presentDataServers, type DataServer } from '../../wire/model/view.js';

/** A backup goes to this many servers, and must reach `LEAST_HOLDERS` if the cluster has so many. */
const HOLDERS = 3;
const LEAST_HOLDERS = 2;
const PART_BYTES = 1 << 20;
const ANSWER_MS = 2000;
const RETRY_MS = 10_000;

const lastBackup = z.object({ atMs: z.number(), servers: z.array(z.string()) });
type LastBackup = z.infer<typeof lastBackup>;

/** One of this machine first, where a restore looks; then other machines, then other devices, then the roomiest. */
function chooseHolders(servers: readonly DataServer[]): DataServer[] {
  const chosen: DataServer[] = [];
  const merit = ({ machine, volume }: DataServer): number =>
    chosen.length === 0
      ? Number(machine === hostname())
      : 2 * Number(chosen.every((other) => other.machine !== machine)) +
        Number(chosen.every((other) => other.volume !== volume));
  const left = servers.toSorted((a, b) => b.freeBytes - a.freeBytes);
  while (chosen.length < HOLDERS && left.length > 0)
    chosen.push(...left.sort((a, b) => merit(b) - merit(a)).splice(0, 1));
  return chosen;
}

/** The delegate's backups of the store: a consistent dump, compressed, on several data servers. */
export class Backups implements StoreBackups {
  /** Why the last one has failed, or has reached too few servers. */
  failure: string | undefined;
  private failedAtMs = -Infinity;
  /** Known only to this process while the store cannot be written. */
  private last: LastBackup | undefined;
  private queue: Promise<unknown> = Promise.resolve();

  constructor(private readonly parts: BackupContext) {}

  /** Makes one if the last is too old, or if too few of the servers that have it are left. */
  async runIfDue(): Promise<void> {
    const view = this.parts.view();
    const servers = presentDataServers(view);
    const usable = servers.filter(({ alive, duty }) => alive && duty === 'active');
    if (view.restoring || usable.length === 0 || performance.now() - this.failedAtMs < RETRY_MS) return;
    await this.queue;
    const { atMs, servers: holders } = await this.readLast();
    const left = holders
      .flatMap((id) => findDataServer(view, id) ?? [])
      .filter((server) => usable.includes(server) && server.emptiedAtMs < atMs);
    const due =
      Math.abs(Date.now() - atMs) >= 1000 * view.settings.backupSeconds ||
      left.length < Math.min(LEAST_HOLDERS, usable.length);
    if (!due && !this.failure) return;
    // A data server joins the view a moment before it serves. Waiting for it is not a failed backup.
    const answering = await queryFreeSpace(ANSWER_MS, this.parts.dataPeers, view);
    if (usable.some(({ id }) => answering.has(id))) await this.run();
  }

  run(): Promise<{ id: string; servers: string[] }> {
    const made = this.queue.then(() => this.make());
    this.queue = made.catch((error: unknown) => this.fail(messageOf(error)));
    return made;
  }

  private fail(reason: string): void {
    this.failure = reason;
    this.failedAtMs = performance.now();
  }

  private async readLast(): Promise<LastBackup> {
    const stored = await this.parts.store.get(BACKUP_KEY);
    const recorded = stored ? lastBackup.parse(JSON.parse(stored.toString())) : { atMs: 0, servers: [] };
    return this.last && this.last.atMs > recorded.atMs ? this.last : recorded;
  }

  private async make(): Promise<{ id: string; servers: string[] }> {
    const { store, dataPeers, log } = this.parts;
    const view = this.parts.view();
    if (view.restoring) throw new FsError('EBUSY', 'the restored files are still being looked for; try again soon');
    const spaces = await queryFreeSpace(ANSWER_MS, dataPeers, view);
    const usable = presentDataServers(view).filter(({ id, duty }) => duty === 'active' && spaces.has(id));
    if (usable.length === 0) throw new FsError('EIO', 'no data server is up to keep a backup; start one');
    // A damaged store must not push the sound backups out.
    const damage = await store.verify();
    if (damage) throw new FsError('EIO', damage);

    const atMs = Date.now();
    const id = backupIdAt(atMs);
    const holders = chooseHolders(
      usable.map((server) => ({ ...server, freeBytes: spaces.get(server.id)?.freeBytes ?? 0 })),
    );
    const { servers, failure } = await this.send(id, holders);
    this.failure = undefined;
    if (servers.length < Math.min(LEAST_HOLDERS, usable.length))
      this.fail(`only ${servers.join()} has taken it (${failure})`);
    this.last = { atMs, servers };
    await store
      .commit([], [{ key: BACKUP_KEY, value: Buffer.from(JSON.stringify(this.last)) }])
      .catch((error: unknown) => {
        if (!isUnwritable(error)) throw error;
      });
    log.info({ backup: id, servers }, 'backed the store up');
    await this.thin(presentDataServers(view).filter((server) => spaces.has(server.id)));
    return { id, servers };
  }

  /** A server that fails is left out, and the others go on. */
  private async send(id: string, holders: DataServer[]): Promise<{ servers: string[]; failure: string }> {
    const { store, dataPeers, configText } = this.parts;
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
      write: (part: Buffer, _encoding, done) => void put(part, null).then(() => done(), done),
    });
    const dumped = dumpStore(store, gzip, belongsInBackup).catch((error: Error) => void gzip.destroy(error));
    await settleAll<unknown>([pipeline(gzip, sink), dumped]);
    await put(Buffer.alloc(0), { config: configText() });
    return { servers: holders.map((server) => server.id), failure };
  }

  private async thin(servers: readonly DataServer[]): Promise<void> {
    const { dataPeers, view } = this.parts;
    const lists = await Promise.all(
      servers.map((server) => tryWithin(ANSWER_MS, dataPeers.get(server).call(dataCalls, 'backups', null))),
    );
    const ids = [...new Set(lists.flatMap((list) => list?.map(({ id }) => id) ?? []))];
    const kept = backupsToKeep(ids.map(backupTimeMs), 1000 * view().settings.backupSeconds);
    const dropped = ids.filter((id) => !kept.has(backupTimeMs(id)));
    if (dropped.length === 0) return;
    await Promise.all(
      servers.map((server) => tryWithin(ANSWER_MS, dataPeers.get(server).call(dataCalls, 'dropBackups', dropped))),
    );
  }
}

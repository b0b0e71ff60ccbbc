import type { Client } from '../../client-fuse/core/client.js';
import type { Log } from '../../wire/base/log.js';
import { Recent } from '../../wire/base/recent.js';
import { Repeater, within } from '../../wire/base/timing.js';
import { codeOf, messageOf } from '../../wire/errno.js';
import { connectClient } from '../cluster/connect.js';
import { inodes, type Described } from '../cluster/walk.js';
import { demote, isCrowded } from './demotion.js';
import { isLost, isUnwanted, settle } from './repair.js';
import { Scrub } from './scrub.js';

const ROUND_MS = 2000;
const DEMOTION_MS = 10_000;
/** Files that failed are tried again after this. */
const RETRY_MS = 10_000;
const FILES_AT_ONCE = 4;
const STOP_MS = 500;

/**
 * The delegate's background work on data: it repairs stale copies, finishes abandoned migrations, rebuilds what
 * removed servers had, relieves full SSDs, and scrubs. It is a client like any other, so it lives outside the metadata server.
 */
export class Keeper {
  private readonly tasks: Repeater[];
  private readonly failedAtMs = new Recent<number, number>(10_000);
  private readonly scrub: Scrub;
  private term: { client: Promise<Client>; ending: AbortController } | undefined;
  private rebuilt = '';

  constructor(
    private readonly dir: string,
    private readonly isDelegate: () => boolean,
    private readonly log: Log,
  ) {
    this.scrub = new Scrub(dir, log);
    this.tasks = [
      this.every(ROUND_MS, (client, signal) => this.settleAll(client, 'unsettled', signal)),
      this.every(ROUND_MS, (client, signal) => this.rebuild(client, signal)),
      this.every(DEMOTION_MS, (client, signal) => this.relieve(client, signal)),
      this.every(ROUND_MS, (client, signal) =>
        this.scrub.isDue(client) ? this.scrub.run(client, signal) : Promise.resolve(),
      ),
    ];
  }

  async stop(): Promise<void> {
    const stopped = Promise.all(this.tasks.map((task) => task.stop()));
    await within(STOP_MS, Promise.all([stopped, this.resign()]));
  }

  private every(periodMs: number, task: (client: Client, signal: AbortSignal) => Promise<unknown>): Repeater {
    const run = async (): Promise<void> => {
      if (!this.isDelegate()) return this.resign();
      const term = (this.term ??= {
        client: connectClient(this.dir, { log: this.log }),
        ending: new AbortController(),
      });
      const client = await term.client.catch(() => void (this.term = undefined));
      if (client) await task(client, term.ending.signal);
    };
    return new Repeater(periodMs, run, (error) =>
      this.log.warn({ reason: messageOf(error) }, 'background work failed'),
    ).soon(periodMs);
  }

  private async resign(): Promise<void> {
    const { term } = this;
    this.term = undefined;
    term?.ending.abort();
    await term?.client.then((client) => client.close());
  }

  /** Returns whether every file is as it should be. */
  private async settleAll(client: Client, only: 'all' | 'unsettled', signal: AbortSignal): Promise<boolean> {
    const files = inodes(client, only);
    let done = true;
    const work = async (): Promise<void> => {
      for await (const inode of files)
        if (!signal.aborted && !(await this.settleOne(client, inode, signal))) done = false;
    };
    await Promise.all(Array.from({ length: FILES_AT_ONCE }, work));
    return done;
  }

  private async settleOne(
    client: Client,
    { attr: { ino, nlink }, file }: Described,
    signal: AbortSignal,
  ): Promise<boolean> {
    if (!file || nlink === 0 || (!file.move && !file.layout.objects.some((object) => isUnwanted(client, object))))
      return true;
    if (isLost(client, file.layout)) return true;
    if (client.files.get(ino) && file.move?.mover === client.session.name) return false;
    if (performance.now() - (this.failedAtMs.get(ino) ?? -Infinity) < RETRY_MS) return false;
    try {
      await settle(client, ino, { signal });
      return !file.move;
    } catch (error) {
      if (['EBUSY', 'ESTALE'].includes(codeOf(error)) || signal.aborted) return false;
      this.failedAtMs.set(ino, performance.now());
      this.log.warn(
        { path: await client.session.pathOf(ino), reason: messageOf(error) },
        'cannot repair or move a file',
      );
      return false;
    }
  }

  private async rebuild(client: Client, signal: AbortSignal): Promise<void> {
    const removed = client.session.link.view.dataServers
      .filter(({ duty }) => duty === 'removed')
      .map(({ id }) => id)
      .join();
    if (removed !== this.rebuilt && (removed === '' || (await this.settleAll(client, 'all', signal))))
      this.rebuilt = removed;
  }

  private async relieve(client: Client, signal: AbortSignal): Promise<void> {
    for (const ssd of client.session.link.view.dataServers.filter(isCrowded)) {
      const files = await demote(client, ssd, signal);
      if (files > 0) this.log.info({ server: ssd.id, files }, 'moved cold data from a full SSD to HDDs');
    }
  }
}

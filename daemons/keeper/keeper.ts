import { messageOf } from '../../base/errno.js';
import type { Log } from '../../base/log.js';
import { PeriodicTask, tryWithin } from '../../base/timing.js';
import type { Client } from '../../client-fuse/core/client.js';
import { connectClient } from '../../client-fuse/core/connect.js';
import { healthFingerprint } from '../../policy/redundancy.js';
import { KEEPER_PREFIX } from '../../wire/calls/cluster.js';
import { readConfig } from '../../wire/config.js';
import { findDataServer, presentDataServers, type View } from '../../wire/model/view.js';
import { holdersIn } from './heal-file.js';
import { Healer } from './healer.js';
import { auditServer } from './rebuild.js';
import { Scrub } from './scrub.js';
import { hasUnexaminedDisks, RestoreSurvey } from './survey.js';
import { isFullSsd, migrateOffFullSsd } from './tiering.js';

const ROUND_MS = 2000;
/** For work that only a look at the view shows to be due, and that people wait for. */
const LOOK_MS = 500;
const DEMOTION_MS = 10_000;
const STOP_MS = 500;
/** After a restore, the data servers have this long to come up. One that is later is surveyed then. */
const GATHER_MS = 6000;

/** The keeper's time in one delegate. */
interface Term {
  client: Client;
  healer: Healer;
  signal: AbortSignal;
  beganAtMs: number;
}

/**
 * The delegate's background work on data: it finds the files of a restored store, rebuilds disks, heals files, relieves
 * full SSDs, and scrubs. It is a client like any other, so it lives outside the metadata server.
 */
export class Keeper {
  private readonly tasks: PeriodicTask[];
  private readonly healing: PeriodicTask;
  private term: { begun: Promise<Term>; ending: AbortController } | undefined;

  constructor(
    private readonly dir: string,
    /** Undefined unless this process is the delegate. */
    private readonly viewAsDelegate: () => View | undefined,
    private readonly log: Log,
  ) {
    const scrub = new Scrub(dir, log);
    const serving = ({ restoring }: View): boolean => !restoring;

    let servers = '';
    const haveServersChanged = (view: View): boolean => servers !== (servers = healthFingerprint(holdersIn(view)));

    this.healing = this.every(ROUND_MS, serving, ({ healer }) => healer.scan());
    this.tasks = [
      this.healing,
      this.every(LOOK_MS, hasUnexaminedDisks, (term) => this.examineDisks(term)),
      this.every(LOOK_MS / 2, haveServersChanged, () => Promise.resolve(this.healing.runSoon())),
      this.every(DEMOTION_MS, serving, (term) => this.runTiering(term)),
      this.every(ROUND_MS, serving, async ({ client, signal }) => scrub.isDue(client) && scrub.run(client, signal)),
    ];
  }

  async stop(): Promise<void> {
    const stopped = Promise.all(this.tasks.map((task) => task.stop()));
    await tryWithin(STOP_MS, Promise.all([stopped, this.resign()]));
  }

  private every(
    periodMs: number,
    isDue: (view: View) => boolean,
    task: (term: Term) => Promise<unknown>,
  ): PeriodicTask {
    const run = async (): Promise<void> => {
      const view = this.viewAsDelegate();
      if (!view) return this.resign();
      if (!isDue(view)) return;
      const term = await this.begin().catch(() => void (this.term = undefined));
      term?.client.session.link.updateView(view);
      if (term) await task(term);
    };
    return new PeriodicTask(periodMs, run, (error) =>
      this.log.warn({ reason: messageOf(error) }, 'background work failed'),
    ).runSoon(periodMs);
  }

  private begin(): Promise<Term> {
    const { log } = this;
    const ending = new AbortController();
    const { signal } = ending;
    const begin = async (): Promise<Term> => {
      const client = await connectClient(this.dir, { log }, KEEPER_PREFIX);
      return { client, healer: new Healer(client, log, signal), signal, beganAtMs: performance.now() };
    };
    return (this.term ??= { begun: begin(), ending }).begun;
  }

  private async resign(): Promise<void> {
    const { term } = this;
    this.term = undefined;
    term?.ending.abort();
    await term?.begun.then(({ client }) => client.close());
  }

  private async examineDisks({ client, signal, beganAtMs }: Term): Promise<void> {
    const { link } = client.session;
    const { view } = link;
    const isAwaited = ({ id }: { id: string }): boolean => {
      const server = findDataServer(view, id);
      return !server?.alive && !server?.refusal && server?.duty !== 'removed';
    };
    const gathering = view.restoring && performance.now() - beganAtMs < GATHER_MS;
    if (gathering && [...view.dataServers, ...readConfig(this.dir).dataServers].some(isAwaited)) return;
    if (view.restoring || presentDataServers(view).some(({ alive, surveyed }) => alive && !surveyed))
      this.log.info(await new RestoreSurvey(client).run(signal), 'compared the restored store with the disks');
    for (const server of presentDataServers(link.view).filter(
      ({ alive, surveyed, rebuilding }) => alive && surveyed && rebuilding,
    )) {
      await auditServer(client, server, signal);
      this.log.info({ server: server.id }, 'found out what an emptied disk has lost');
    }
    this.healing.runSoon();
  }

  private async runTiering({ client, signal }: Term): Promise<void> {
    for (const ssd of client.session.link.view.dataServers.filter(isFullSsd)) {
      const files = await migrateOffFullSsd(client, ssd, signal);
      if (files > 0) this.log.info({ server: ssd.id, files }, 'moved cold data from a full SSD to HDDs');
    }
  }
}

// The keeper does the cluster's background work on file data. Every metadata server's process has one, but it works
// only while that server is the delegate. It is a client like any other, so it lives outside mds/.
//
//   healer.ts    restores missing copies and finishes interrupted migrations, using heal-file.ts for each file
//   scrub.ts     reads all data periodically to find damage, using file-check.ts for each file
//   tiering.ts   migrates cold data off full SSDs
//   survey.ts    compares a restored store with the disks
//   rebuild.ts   finds out what a replaced disk has lost
//   backups.ts   backs the store up on data servers (the metadata server schedules this itself)
import { messageOf } from '../../base/errno.js';
import type { Log } from '../../base/log.js';
import { PeriodicTask, tryWithin } from '../../base/timing.js';
import type { Client } from '../../client-fuse/core/client.js';
import { connectClient } from '../../client-fuse/core/connect.js';
import { healthFingerprint } from '../../policy/layout/redundancy.js';
import { KEEPER_PREFIX } from '../../wire/calls/cluster.js';
import { readConfig } from '../../wire/config.js';
import { findDataServer, presentDataServers, type View } from '../../wire/model/view.js';
import { serverHealthIn } from './heal-file.js';
import { Healer } from './healer.js';
import { auditServer } from './rebuild.js';
import { Scrub } from './scrub.js';
import { hasUnexaminedDisks, RestoreSurvey } from './survey.js';
import { isFullSsd, migrateOffFullSsd } from './tiering.js';

const HEAL_INTERVAL_MS = 2000;
const SCRUB_POLL_MS = 2000;
/**
 * These two intervals are short because a poll only reads the view, and an administrator may be waiting for the work.
 */
const DISK_POLL_MS = 500;
const SERVER_CHANGE_POLL_MS = 250;
const TIERING_INTERVAL_MS = 10_000;
const STOP_TIMEOUT_MS = 500;
/** After a restore, the survey waits this long for the data servers. One that comes up later is surveyed then. */
const RESTORE_GRACE_MS = 6000;

/** The keeper's state for one stretch of time in which this process is the delegate. */
interface Term {
  client: Client;
  healer: Healer;
  /** Is aborted when the term ends. */
  signal: AbortSignal;
  beganAtMs: number;
}

/** Schedules the background tasks, and connects them to the cluster while this process is the delegate. */
export class Keeper {
  private readonly tasks: PeriodicTask[];
  private readonly healing: PeriodicTask;
  private term: { begun: Promise<Term>; ending: AbortController } | undefined;

  constructor(
    private readonly dir: string,
    /** Returns the view if this process is the delegate, and undefined otherwise. */
    private readonly viewAsDelegate: () => View | undefined,
    private readonly log: Log,
  ) {
    const scrub = new Scrub(dir, log);
    const isServing = ({ restoring }: View): boolean => !restoring;

    let lastFingerprint = '';
    const haveServersChanged = (view: View): boolean => {
      const previous = lastFingerprint;
      lastFingerprint = healthFingerprint(serverHealthIn(view));
      return lastFingerprint !== previous;
    };

    this.healing = this.schedule(HEAL_INTERVAL_MS, isServing, ({ healer }) => healer.scan());
    this.tasks = [
      this.healing,
      this.schedule(DISK_POLL_MS, hasUnexaminedDisks, (term) => this.examineDisks(term)),
      this.schedule(SERVER_CHANGE_POLL_MS, haveServersChanged, () => {
        this.healing.runSoon();
      }),
      this.schedule(TIERING_INTERVAL_MS, isServing, (term) => this.runTiering(term)),
      this.schedule(SCRUB_POLL_MS, isServing, async ({ client, signal }) => {
        if (scrub.isDue(client)) await scrub.run(client, signal);
      }),
    ];
  }

  async stop(): Promise<void> {
    const stopped = Promise.all(this.tasks.map((task) => task.stop()));
    await tryWithin(STOP_TIMEOUT_MS, Promise.all([stopped, this.endTerm()]));
  }

  /** Runs `task` at each interval, provided that this process is the delegate and that `isDue` holds. */
  private schedule(
    intervalMs: number,
    isDue: (view: View) => boolean,
    task: (term: Term) => Promise<void> | void,
  ): PeriodicTask {
    const run = async (): Promise<void> => {
      const view = this.viewAsDelegate();
      if (!view) return this.endTerm();
      if (!isDue(view)) return;
      let term: Term;
      try {
        term = await this.ensureTerm();
      } catch {
        // The cluster may not accept clients yet, as while it starts. The next task that is due connects again.
        this.term = undefined;
        return;
      }
      term.client.session.link.updateView(view);
      await task(term);
    };
    const logFailure = (error: unknown): void => this.log.warn({ reason: messageOf(error) }, 'background work failed');
    return new PeriodicTask(intervalMs, run, logFailure).runSoon(intervalMs);
  }

  /** Returns the current term, and begins one if there is none. */
  private ensureTerm(): Promise<Term> {
    const { log } = this;
    const ending = new AbortController();
    const { signal } = ending;
    const begin = async (): Promise<Term> => {
      const client = await connectClient(this.dir, { log }, KEEPER_PREFIX);
      return { client, healer: new Healer(client, log, signal), signal, beganAtMs: performance.now() };
    };
    this.term ??= { begun: begin(), ending };
    return this.term.begun;
  }

  private async endTerm(): Promise<void> {
    const { term } = this;
    if (!term) return;
    this.term = undefined;
    term.ending.abort();
    const { client } = await term.begun;
    await client.close();
  }

  /** Surveys the disks after a restore, and audits the disks that have been replaced. */
  private async examineDisks({ client, signal, beganAtMs }: Term): Promise<void> {
    const { link } = client.session;
    const { view } = link;
    const mayStillStart = ({ id }: { id: string }): boolean => {
      const server = findDataServer(view, id);
      return !server || (!server.alive && !server.refusal && server.duty !== 'removed');
    };
    const inGracePeriod = view.restoring && performance.now() - beganAtMs < RESTORE_GRACE_MS;
    if (inGracePeriod && [...view.dataServers, ...readConfig(this.dir).dataServers].some(mayStillStart)) return;
    if (view.restoring || presentDataServers(view).some(({ alive, surveyed }) => alive && !surveyed)) {
      const outcome = await new RestoreSurvey(client).run(signal);
      this.log.info(outcome, 'compared the restored store with the disks');
    }
    // The survey has changed the view, so this reads it again.
    const emptied = presentDataServers(link.view).filter(
      ({ alive, surveyed, rebuilding }) => alive && surveyed && rebuilding,
    );
    for (const server of emptied) {
      await auditServer(client, server, signal);
      this.log.info({ server: server.id }, 'found out what an emptied disk has lost');
    }
    this.healing.runSoon();
  }

  private async runTiering({ client, signal }: Term): Promise<void> {
    for (const ssd of client.session.link.view.dataServers.filter(isFullSsd)) {
      const files = await migrateOffFullSsd(client, ssd, signal);
      if (files > 0) this.log.info({ server: ssd.id, files }, 'migrated cold data from a full SSD to HDDs');
    }
  }
}

import { codeOf } from '../../base/errno.js';
import type { Client } from '../../client-fuse/core/client.js';
import type { PlacedFile } from '../../client-fuse/core/io/placed-file.js';
import { migrate } from '../../client-fuse/core/migration/migrate.js';
import { refillCopies, REFILLING, TargetError, type RefillOptions } from '../../client-fuse/core/migration/refill.js';
import { regionsOf } from '../../policy/file-layout.js';
import { largest } from '../../policy/numbers.js';
import { namedServers } from '../../policy/padp/copies.js';
import {
  planRepair,
  serverHealthOf,
  type RepairOptions,
  type RepairPlan,
  type ServerHealthMap,
} from '../../policy/redundancy.js';
import { firstObjectId } from '../../policy/servers.js';
import { healIfDownBeforeMs, type View } from '../../wire/model/view.js';
import { CopyLoad } from './copy-load.js';
import { checkOpenFile } from './file-check.js';

const MAX_ATTEMPTS = 30;
/** Of those, so many may fail for a source or a target. */
const MAX_FAILURES = 4;

export interface HealOptions extends RefillOptions {
  /** By default as the view has them. */
  holders?: () => ServerHealthMap;
  /** Shared by repairs that run at once. */
  load?: CopyLoad;
}

export interface HealResult {
  changed: boolean;
  stuck: RepairPlan['stuck'];
}

export function holdersIn(view: View): ServerHealthMap {
  return serverHealthOf(view.dataServers, healIfDownBeforeMs(view));
}

/** If the file's layout was given by name: its own servers, and those of its directory, which were perhaps down then. */
async function namedFor(file: PlacedFile): Promise<Set<string> | undefined> {
  const { session } = file.parts;
  const { layout } = file.state;
  const own = namedServers(regionsOf(layout), layout.reason);
  if (!own) return undefined;
  const { parent } = await session.call('describe', { ino: file.ino });
  // The directory may have been removed, if the file has another name.
  const from = await session.call('templateFor', { ino: parent }).then(
    ({ from }) => from,
    () => null,
  );
  const template = from === null ? null : (await session.call('describe', { ino: from })).template;
  return new Set([...own, ...((template?.regions && namedServers(template.regions, template.reason)) ?? [])]);
}

/** Returns whether it has finished a migration that its mover had left. One that lacks a source stays on record. */
async function resumeMigration(file: PlacedFile, { signal }: HealOptions): Promise<boolean> {
  if (!file.state.move || file.state.move.basis === REFILLING) return false;
  return migrate(file, { signal }, ({ move }) => move?.layout).catch((error: unknown) => {
    if (codeOf(error) !== 'EHOSTUNREACH') throw error;
    return false;
  });
}

export async function healOpenFile(file: PlacedFile, options: HealOptions): Promise<HealResult> {
  const { link } = file.parts.session;
  const { holders = () => holdersIn(link.view), load = new CopyLoad(link) } = options;
  const avoided = new Set<string>();
  const named = await namedFor(file);
  const planWith = (choose: RepairOptions['choose']): RepairPlan =>
    planRepair(file.state.layout, holders(), { firstId: firstObjectId(Math.random()), choose, named, avoided });
  const changed = await resumeMigration(file, options);

  for (let attempt = 1, failures = 0; ; attempt++) {
    const share = load.share();
    try {
      await file.refresh();
      const draft = planWith(([first]) => first);
      if (draft.refills.length === 0 && file.state.move?.basis !== REFILLING) return { changed, stuck: draft.stuck };
      // Nothing is copied from an object, or given up for one, before that has been seen to be there.
      const sources = new Set(draft.refills.flatMap((refill) => refill.sources.map(({ id }) => id)));
      await checkOpenFile(file, {
        repair: true,
        deep: false,
        only: (copies) => copies.some(({ id }) => sources.has(id)),
      });
      const state = await file.withLayoutRetry((current) => Promise.resolve(current));
      const plan = planWith(share.chooseTarget);
      for (const refill of plan.refills) {
        const bytes = largest(refill.sources, ({ allocatedBytes }) => allocatedBytes);
        refill.sources = share.orderSources(refill.sources, bytes);
        if (refill.sources[0]) share.take(refill.sources[0].server, bytes);
      }
      if (plan.refills.length > 0 || state.move) await refillCopies(file, state, plan, options);
      return { changed: changed || plan.refills.length > 0, stuck: plan.stuck };
    } catch (error) {
      const overtaken = ['ECANCELED', 'ESTALE'].includes(codeOf(error));
      const failed =
        error instanceof TargetError || ['EREMOTEIO', 'EHOSTUNREACH', 'EUCLEAN', 'ESUSPECT'].includes(codeOf(error));
      if (!(overtaken || failed) || attempt === MAX_ATTEMPTS || (failed && ++failures === MAX_FAILURES)) throw error;
      if (error instanceof TargetError && !overtaken) avoided.add(error.copy.server);
    } finally {
      share.release();
    }
  }
}

/** Finishes a file's abandoned migration, and gives it the copies that it should have, where it should have them. */
export function healFile(client: Client, ino: number, options: HealOptions): Promise<HealResult> {
  return client.files.withOpen(ino, false, ({ placed }) => healOpenFile(placed, options));
}

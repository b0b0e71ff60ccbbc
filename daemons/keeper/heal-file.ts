import { codeOf, type ErrorCode } from '../../base/errno.js';
import type { Client } from '../../client-fuse/core/client.js';
import type { PlacedFile } from '../../client-fuse/core/io/placed-file.js';
import { migrate } from '../../client-fuse/core/migration/migrate.js';
import { refillCopies, REFILLING, TargetError, type RefillOptions } from '../../client-fuse/core/migration/refill.js';
import { regionsOf } from '../../policy/layout/file-layout.js';
import {
  planRepair,
  serverHealthOf,
  type RepairOptions,
  type RepairPlan,
  type ServerHealthMap,
} from '../../policy/layout/redundancy.js';
import { largest } from '../../policy/numbers.js';
import { namedServers } from '../../policy/padp/copies.js';
import { firstObjectId } from '../../policy/servers.js';
import { healIfDownBeforeMs, type View } from '../../wire/model/view.js';
import { CopyLoad, type LoadShare } from './copy-load.js';
import { checkOpenFile } from './file-check.js';

const MAX_ATTEMPTS = 30;
/** The limit on the attempts that fail because of a source or a target, rather than because the file has changed. */
const MAX_SERVER_FAILURES = 4;
const FILE_CHANGED_CODES: readonly ErrorCode[] = ['ECANCELED', 'ESTALE'];
const SOURCE_FAILURE_CODES: readonly ErrorCode[] = ['EREMOTEIO', 'EHOSTUNREACH', 'EUCLEAN', 'ESUSPECT'];

export interface HealOptions extends RefillOptions {
  /** Gives the health of the data servers. By default it is taken from the view. */
  serverHealth?: () => ServerHealthMap;
  /** Files that are healed at the same time should share one `CopyLoad`. */
  load?: CopyLoad;
}

export interface HealResult {
  /** Whether any data was copied. */
  changed: boolean;
  /** The copies that cannot be healed for lack of a source, or of a server with space. */
  stuck: RepairPlan['stuck'];
}

/** Returns the health of each data server, as the view and its settings give it. */
export function serverHealthIn(view: View): ServerHealthMap {
  return serverHealthOf(view.dataServers, healIfDownBeforeMs(view));
}

/**
 * Returns the servers to which the file must keep if an administrator has named them in its layout, and undefined
 * otherwise. The directory's named servers count too, because some may have been down when the file was created.
 */
async function namedServersFor(file: PlacedFile): Promise<Set<string> | undefined> {
  const { session } = file;
  const { layout } = file.state;
  const own = namedServers(regionsOf(layout), layout.reason);
  if (!own) return undefined;
  const { parent } = await session.call('describe', { ino: file.ino });
  const templateIno = await session.call('templateFor', { ino: parent }).then(
    ({ from }) => from,
    () => {
      // The directory may have been removed, if the file has another name. The file's own servers are used then.
      return null;
    },
  );
  if (templateIno === null) return own;
  const { template } = await session.call('describe', { ino: templateIno });
  const inherited = template?.regions ? namedServers(template.regions, template.reason) : undefined;
  return inherited ? new Set([...own, ...inherited]) : own;
}

/** Finishes the file's interrupted migration, if it has one that can be resumed. Returns whether it did so. */
async function resumeMigration(file: PlacedFile, { signal }: HealOptions): Promise<boolean> {
  if (!file.state.move || file.state.move.basis === REFILLING) return false;
  return migrate(file, { signal }, ({ move }) => move?.layout).catch((error: unknown) => {
    if (codeOf(error) !== 'EHOSTUNREACH') throw error;
    // A source is down. The migration stays on record until that server is back.
    return false;
  });
}

/** Chooses the source that each refill reads from, and adds the reading to that server's load. */
function assignSources(plan: RepairPlan, share: LoadShare): void {
  for (const refill of plan.refills) {
    const bytes = largest(refill.sources, ({ allocatedBytes }) => allocatedBytes);
    refill.sources = share.orderSources(refill.sources, bytes);
    if (refill.sources[0]) share.add(refill.sources[0].server, bytes);
  }
}

/** Finishes a file's interrupted migration, and gives the file the copies that it should have, on suitable servers. */
export async function healOpenFile(file: PlacedFile, options: HealOptions): Promise<HealResult> {
  const { link } = file.session;
  const { serverHealth = () => serverHealthIn(link.view), load = new CopyLoad(link) } = options;
  const avoided = new Set<string>();
  const named = await namedServersFor(file);
  const planWith = (choose: RepairOptions['choose']): RepairPlan =>
    planRepair(file.state.layout, serverHealth(), { firstId: firstObjectId(Math.random()), choose, named, avoided });
  const changed = await resumeMigration(file, options);

  let serverFailures = 0;
  for (let attempt = 1; ; attempt++) {
    const share = load.newShare();
    try {
      await file.refresh();
      // The draft only shows whether there is work and which sources it needs, so any target will do.
      const draft = planWith(([first]) => first);
      if (draft.refills.length === 0 && file.state.move?.basis !== REFILLING) return { changed, stuck: draft.stuck };
      // Each source is verified to exist before anything is copied from it, or another copy is dropped in its favour.
      const sources = new Set(draft.refills.flatMap((refill) => refill.sources.map(({ id }) => id)));
      await checkOpenFile(file, {
        repair: true,
        deep: false,
        only: (copies) => copies.some(({ id }) => sources.has(id)),
      });
      const state = await file.finishTruncate();
      const plan = planWith(share.chooseTarget);
      assignSources(plan, share);
      // An empty plan is carried out too if a migration is on record, because it replaces that record.
      if (plan.refills.length > 0 || state.move) await refillCopies(file, state, plan, options);
      return { changed: changed || plan.refills.length > 0, stuck: plan.stuck };
    } catch (error) {
      const fileChanged = FILE_CHANGED_CODES.includes(codeOf(error));
      const serverFailed = error instanceof TargetError || SOURCE_FAILURE_CODES.includes(codeOf(error));
      if (!fileChanged && !serverFailed) throw error;
      if (serverFailed) serverFailures++;
      if (attempt === MAX_ATTEMPTS || serverFailures === MAX_SERVER_FAILURES) throw error;
      if (error instanceof TargetError && !fileChanged) avoided.add(error.copy.server);
    } finally {
      share.release();
    }
  }
}

/** Opens a file and heals it. */
export function healFile(client: Client, ino: number, options: HealOptions): Promise<HealResult> {
  return client.files.withPlaced(ino, (file) => healOpenFile(file, options));
}

import { codeOf, hasCode } from '../../base/errno.js';
import { forEachConcurrently, sleep } from '../../base/timing.js';
import type { Client } from '../../client-fuse/core/client.js';
import type { PlacedFile } from '../../client-fuse/core/io/placed-file.js';
import { copySets, type StoredObject } from '../../policy/file-layout.js';
import { CopySetCheck, type CheckOptions, type CopySetResult, type Damage } from './copy-set-check.js';

const MAX_ATTEMPTS = 8;
const PAUSE_MS = 50;
const SETS_AT_ONCE = 16;

export interface FileCheckOptions extends CheckOptions {
  /** Picks the replica sets to check. */
  only?: (copies: readonly StoredObject[]) => boolean;
}

/** Undefined if the layout has changed meanwhile, so that what was found may be of objects that are no longer used. */
async function checkOnce(file: PlacedFile, options: FileCheckOptions): Promise<Damage[] | undefined> {
  const { state, attr } = file;
  const { generation, layout } = state;
  const sets = copySets(layout).filter(
    (copies) => copies.some(({ written }) => written) && (options.only?.(copies) ?? true),
  );
  const results: CopySetResult[] = [];
  await forEachConcurrently(sets, SETS_AT_ONCE, async (copies) => {
    results.push(
      await new CopySetCheck(
        file,
        state,
        copies.filter(({ stale }) => !stale),
        options,
      ).run(),
    );
  });
  const damage = results.flatMap((result) => result.damage);
  const faults = new Map(layout.objects.map(({ id, fault }) => [id, fault]));
  const verdicts = results.flatMap((result) => result.verdicts).filter(({ id, verdict }) => verdict !== faults.get(id));
  const complete = options.deep && options.repair && !options.only && damage.every(({ kind }) => kind !== 'unchecked');

  if (verdicts.length > 0 || (complete && (state.checkDue || state.mayDiffer))) {
    const args = { generation, verdicts, equalAt: complete ? attr.version : null, done: complete };
    await file
      .updateFrom((session, ino) => session.call('recordCheck', { ino, ...args }))
      .catch((error: unknown) => {
        // A check that only reports can do so while the store takes no writes.
        if (options.repair || !hasCode(error, 'ENOSPC', 'EROFS')) throw error;
      });
  } else if (damage.length > 0) await file.refresh();
  const givenUp = verdicts.filter(({ verdict }) => verdict === 'stale');
  const recorded =
    givenUp.length === 0
      ? file.state.generation === generation || damage.length === 0
      : givenUp.every(({ id }) => !file.state.layout.objects.some((object) => object.id === id && !object.stale));
  if (!recorded) return undefined;
  const stale = layout.objects.filter((object) => object.stale);
  const waiting = stale.map(({ server }): Damage => ({
    kind: 'stale-copy',
    detail: `the copy on ${server} waits for repair`,
    handled: options.repair,
  }));
  return [...waiting, ...damage];
}

/** Checks a file's objects on their servers, and records what stays wrong, so that `motley health` knows. */
export async function checkOpenFile(file: PlacedFile, options: FileCheckOptions): Promise<Damage[]> {
  for (let attempt = 1; attempt <= MAX_ATTEMPTS; attempt++) {
    const { generation } = file.state;
    try {
      const damage = await checkOnce(file, options);
      if (damage) return damage;
    } catch (error) {
      if (codeOf(error) !== 'ESTALE' && codeOf(error) !== 'ERETRY') throw error;
      await sleep(PAUSE_MS * 2 ** attempt);
      await file.updateFrom((session, ino) => session.call('unblock', { ino, generation }));
    }
  }
  return [{ kind: 'unchecked', detail: 'its layout or its servers kept changing while it was read', handled: false }];
}

/** A file that is deleted meanwhile has no damage. */
export function checkFile(client: Client, ino: number, options: FileCheckOptions): Promise<Damage[]> {
  return client.files
    .withOpen(ino, false, ({ placed }) => checkOpenFile(placed, options))
    .catch((error: unknown) => {
      if (codeOf(error) !== 'ESTALE') throw error;
      return [];
    });
}

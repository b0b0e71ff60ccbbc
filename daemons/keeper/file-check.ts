import { codeOf, hasCode } from '../../base/errno.js';
import { forEachConcurrently, sleep } from '../../base/timing.js';
import type { Client } from '../../client-fuse/core/client.js';
import type { PlacedFile } from '../../client-fuse/core/io/placed-file.js';
import { copySets, type StoredObject } from '../../policy/layout/file-layout.js';
import { CopySetCheck, type CheckOptions, type CopySetResult, type Damage } from './copy-set-check.js';

const MAX_ATTEMPTS = 8;
const BACKOFF_MS = 50;
const SETS_AT_ONCE = 16;

export interface FileCheckOptions extends CheckOptions {
  /** Selects the copy sets to check. By default all are checked. */
  only?: (copies: readonly StoredObject[]) => boolean;
}

/** Returns undefined if the layout changed during the check, because the findings may then be about unused objects. */
async function checkOnce(file: PlacedFile, options: FileCheckOptions): Promise<Damage[] | undefined> {
  const { state, attr } = file;
  const { generation, layout } = state;
  const sets = copySets(layout).filter(
    (copies) => copies.some(({ written }) => written) && (options.only?.(copies) ?? true),
  );
  const results: CopySetResult[] = [];
  await forEachConcurrently(sets, SETS_AT_ONCE, async (copies) => {
    const goodCopies = copies.filter(({ stale }) => !stale);
    results.push(await new CopySetCheck(file, state, goodCopies, options).run());
  });
  const damage = results.flatMap((result) => result.damage);
  const recordedFaults = new Map(layout.objects.map(({ id, fault }) => [id, fault]));
  const verdicts = results
    .flatMap((result) => result.verdicts)
    .filter(({ id, verdict }) => verdict !== recordedFaults.get(id));
  // Only a check that has read and repaired everything can clear `checkDue` and `mayDiffer`.
  const complete = options.deep && options.repair && !options.only && damage.every(({ kind }) => kind !== 'unchecked');

  if (verdicts.length > 0 || (complete && (state.checkDue || state.mayDiffer))) {
    const args = { generation, verdicts, equalAt: complete ? attr.version : null, done: complete };
    await file
      .updateFrom((session, ino) => session.call('recordCheck', { ino, ...args }))
      .catch((error: unknown) => {
        // A check that only reports damage must still work while the store cannot be written.
        if (options.repair || !hasCode(error, 'ENOSPC', 'EROFS')) throw error;
      });
  } else if (damage.length > 0) {
    await file.refresh();
  }

  // Marking a copy stale changes the generation, so in that case the test is whether the marks have taken effect.
  const markedStale = verdicts.filter(({ verdict }) => verdict === 'stale');
  const isInUse = (id: number): boolean =>
    file.state.layout.objects.some((object) => object.id === id && !object.stale);
  const findingsHold =
    markedStale.length === 0
      ? file.state.generation === generation || damage.length === 0
      : markedStale.every(({ id }) => !isInUse(id));
  if (!findingsHold) return undefined;

  const alreadyStale = layout.objects
    .filter(({ stale }) => stale)
    .map(({ server }): Damage => ({
      kind: 'stale-copy',
      detail: `the copy on ${server} waits for repair`,
      handled: options.repair,
    }));
  return [...alreadyStale, ...damage];
}

/** The metadata server reads the contents, and records the result. Nothing can repair them, for they have one copy. */
async function checkContents(file: PlacedFile, { deep, pace }: FileCheckOptions): Promise<Damage[]> {
  if (deep) {
    await file.updateFrom((session, ino) => session.call('checkContents', { ino }));
    await pace?.(file.attr.allocatedBytes);
  }
  const detail = 'its contents in the store fail their checksums';
  return file.state.corrupt ? [{ kind: 'checksum', detail, handled: false }] : [];
}

/** Checks a file's objects on their servers, and records the faults that remain, so that `motley health` shows them. */
export async function checkOpenFile(file: PlacedFile, options: FileCheckOptions): Promise<Damage[]> {
  if (file.state.inline) return checkContents(file, options);
  for (let attempt = 1; attempt <= MAX_ATTEMPTS; attempt++) {
    const { generation } = file.state;
    try {
      const damage = await checkOnce(file, options);
      if (damage) return damage;
    } catch (error) {
      // A migration has fenced the objects, or a server is restarting. Both pass, so the check starts again.
      if (codeOf(error) !== 'ESTALE' && codeOf(error) !== 'ERETRY') throw error;
      await sleep(BACKOFF_MS * 2 ** attempt);
      await file.updateFrom((session, ino) => session.call('unblock', { ino, generation }));
    }
  }
  return [{ kind: 'unchecked', detail: 'its layout or its servers kept changing while it was read', handled: false }];
}

/** Opens a file and checks it. */
export function checkFile(client: Client, ino: number, options: FileCheckOptions): Promise<Damage[]> {
  return client.files
    .withPlaced(ino, (file) => checkOpenFile(file, options))
    .catch((error: unknown) => {
      if (codeOf(error) !== 'ESTALE') throw error;
      // The file has been deleted, so it has no damage to report.
      return [];
    });
}

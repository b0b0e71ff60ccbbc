import type { Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { MAX_COMMIT_BYTES, MAX_COMMIT_WRITES, type Entry, type Store, type Write } from './contract.js';
import { decodeDump, encodeDump } from './dump-format.js';
import { AFTER_ALL_KEYS, bytesOf } from './limits.js';
import { pages } from './pages.js';

/** This key exists from the first commit of a load to its last, so that nobody uses a partly loaded store. */
const LOADING_KEY = '\x01loading';
const loadingMark = (): Write => ({ key: LOADING_KEY, value: Buffer.from(new Date().toISOString()) });

/** Writes the entries whose keys pass `keep`, as they were at one instant. Ends `output`, and returns their number. */
export async function dumpStore(store: Store, output: Writable, keep: (key: string) => boolean): Promise<number> {
  await refuseUnfinishedLoad(store);
  let count = 0;
  async function* kept(): AsyncGenerator<Entry[]> {
    for await (const page of store.snapshot()) {
      const entries = page.filter(({ key }) => keep(key));
      count += entries.length;
      yield entries;
    }
  }
  await pipeline(encodeDump(kept()), output);
  return count;
}

/** Deletes everything. Until that is done, the store counts as one whose load was interrupted. */
export async function clearStore(store: Store): Promise<void> {
  await store.commit([], [loadingMark()]);
  await undoLoad(store);
}

export async function hasUnfinishedLoad(store: Store): Promise<boolean> {
  return (await store.get(LOADING_KEY)) !== undefined;
}

/**
 * Fills an empty store from a dump, durably, and returns the number of entries. A bad dump leaves it empty.
 * `finish` may change the store before anyone else can use it.
 */
export async function loadStore(store: Store, input: Readable, finish?: () => Promise<void>): Promise<number> {
  input.on('error', () => {
    // An early error, such as a missing file, would crash the process without a listener. The first read throws it.
  });
  await claimEmptyStore(store);
  let count: number;
  try {
    count = await commitAll(store, decodeDump(input));
    await finish?.();
  } catch (error) {
    await undoLoad(store).catch(() => {
      // The first error is the one to report. The loading mark stays, and keeps anyone from using the store.
    });
    throw error;
  }
  await store.commit([], [{ key: LOADING_KEY, value: undefined }]);
  await store.sync();
  return count;
}

/** Call before serving a store: one that holds part of a dump must not be used. */
export async function refuseUnfinishedLoad(store: Store): Promise<void> {
  if (!(await hasUnfinishedLoad(store))) return;
  throw new Error(
    'a load into this store is running or was interrupted; wait for it, run "motley store restore", or load into a new store',
  );
}

async function claimEmptyStore(store: Store): Promise<void> {
  await refuseUnfinishedLoad(store);
  const notEmpty = new Error('the store is not empty; load into a new one');
  if ((await store.scan('', AFTER_ALL_KEYS, 1)).length > 0) throw notEmpty;

  if (!(await store.commit([{ key: LOADING_KEY, value: undefined }], [loadingMark()]))) throw notEmpty;
  // Another load may have run from start to end between the scan and the mark.
  if ((await store.scan('', AFTER_ALL_KEYS, 2)).length === 1) return;
  await store.commit([], [{ key: LOADING_KEY, value: undefined }]);
  throw notEmpty;
}

async function commitAll(store: Store, entries: AsyncIterable<Entry>): Promise<number> {
  let batch: Entry[] = [];
  let batchBytes = 0;
  let count = 0;
  for await (const entry of entries) {
    if (batch.length === MAX_COMMIT_WRITES || batchBytes + bytesOf(entry) > MAX_COMMIT_BYTES) {
      await store.commit([], batch);
      batch = [];
      batchBytes = 0;
    }
    batch.push(entry);
    batchBytes += bytesOf(entry);
    count++;
  }
  await store.commit([], batch);
  return count;
}

async function undoLoad(store: Store): Promise<void> {
  for await (const page of pages(store, '', AFTER_ALL_KEYS, MAX_COMMIT_WRITES)) {
    const deletes = page.filter(({ key }) => key !== LOADING_KEY).map(({ key }) => ({ key, value: undefined }));
    await store.commit([], deletes);
  }
  await store.commit([], [{ key: LOADING_KEY, value: undefined }]);
}

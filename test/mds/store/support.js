import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { AFTER_ALL_KEYS } from '../../../dist/mds/store/limits.js';
import { openStore } from '../../../dist/mds/store/open.js';

/** A guard or a write. Without `text`, the key is absent. */
export const item = (key, text) => ({ key, value: text === undefined ? undefined : Buffer.from(String(text)) });

export const everything = (store) => store.scan('', AFTER_ALL_KEYS, 1_000_000);

export function temporaryDirectory(t) {
  const directory = mkdtempSync(join(tmpdir(), 'motley-store-'));
  t.teardown(() => rmSync(directory, { recursive: true, force: true }));
  return directory;
}

export async function open(t, url) {
  const store = await openStore(url, { create: true });
  t.teardown(() => store.close());
  return store;
}

export async function until(condition) {
  for (const deadline = Date.now() + 60_000; !(await condition()); await sleep(5)) {
    if (Date.now() > deadline) throw new Error(`never true: ${condition}`);
  }
}

/** Adds one to a counter by compare and swap. A commit applied twice or reported wrongly shows in the count. */
export async function increment(store, key) {
  for (;;) {
    const value = await store.get(key);
    if (await store.commit([{ key, value }], [item(key, Number(value ?? 0) + 1)])) return;
  }
}

/** Runs a job of `other-process.js`: `{child, result}`. */
export function inOtherProcess(t, url, job, argument) {
  const child = fork(new URL('other-process.js', import.meta.url), [url, job, argument], {
    execArgv: [],
  });
  t.teardown(() => child.kill('SIGKILL'));
  return { child, result: once(child, 'close').then(([status, signal]) => signal ?? status) };
}

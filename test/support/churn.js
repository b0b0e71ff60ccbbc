// Keeps programs busy on a mount while a test injects faults into its cluster.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { constants } from 'node:fs';
import { appendFile, mkdir, open, readdir, readFile, rename, unlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ownerOfFileset } from '../../dist/policy/filesets.js';
import { openLink } from '../../dist/wire/open-link.js';
import { until } from './cluster.js';

const WORKERS = 3;
const FILESETS = 6;
const MAX_STEPS = 5000;
const PAUSE_MS = 40;
const UNLINKED_TEXT = 'open, but without a name';

/** Takes flock(2)'s lock on an open file, which then keeps it. Returns whether the lock was free. */
async function tryLock({ fd }) {
  const [status] = await once(spawn('flock', ['-n', '3'], { stdio: ['ignore', 'ignore', 'inherit', fd] }), 'close');
  if (status > 1) throw new Error(`flock ended with ${status}`);
  return status === 0;
}

/**
 * Creates files and renames them across file sets, while holding a lock and an unlinked file in each set. Every call
 * would fail, or leave a trace, if it were applied twice. The outcome is checked from a second mount, `observer`.
 */
export class Churn {
  #held = [];
  #workers = [];
  #steps = Array(WORKERS).fill(0);
  #expected = [];
  #failures = [];
  #longestMs = 0;
  #stopped = false;

  constructor(mnt, observer) {
    Object.assign(this, { mnt, observer, sets: Array.from({ length: FILESETS }, (_, index) => `set${index}`) });
  }

  static async start(mnt, observer = mnt) {
    const churn = new Churn(mnt, observer);
    for (const set of churn.sets) await churn.#hold(set);
    churn.#workers = churn.#steps.map((_, worker) =>
      churn.#work(worker).catch((error) => churn.#failures.push(error.message)),
    );
    return churn;
  }

  async #hold(set) {
    const dir = join(this.mnt, set);
    await mkdir(dir);
    await writeFile(join(dir, 'unlinked'), UNLINKED_TEXT);
    const lock = await open(join(dir, 'lock'), 'w');
    const unlinked = await open(join(dir, 'unlinked'), constants.O_RDWR | constants.O_DIRECT);
    this.#held.push({ set, lock, unlinked });
    await unlink(join(dir, 'unlinked'));
    if (!(await tryLock(lock))) throw new Error('a new file is locked');
    this.#expected.push(`${set}/lock`);
  }

  async #work(worker) {
    for (let step = 0; step < MAX_STEPS && !this.#stopped; step++) {
      const [from, to] = [step, step + worker + 1].map((index) => this.sets[index % FILESETS]);
      const name = `${worker}-${step}`;
      await this.#timed(writeFile(join(this.mnt, from, `new-${name}`), name, { flag: 'wx' }));
      await this.#timed(rename(join(this.mnt, from, `new-${name}`), join(this.mnt, to, name)));
      await this.#timed(appendFile(join(this.mnt, `journal${worker}`), `${step}\n`));
      this.#expected.push(`${to}/${name}`);
      await sleep(PAUSE_MS);
      this.#steps[worker] = step + 1;
    }
  }

  async #timed(call) {
    const startMs = performance.now();
    await call;
    this.#longestMs = Math.max(this.#longestMs, performance.now() - startMs);
  }

  /** Resolves when each worker has been through every file set again, or one has failed. */
  async progress() {
    const goals = this.#steps.map((steps) => steps + FILESETS + 1);
    const done = () => this.#failures.length > 0 || goals.every((goal, worker) => this.#steps[worker] >= goal);
    await until('the programs have made progress', done, 90_000);
  }

  /** Runs `fault` as a subtest of `t`, and asserts that the programs have not noticed it. */
  survives(t, what, fault) {
    return t.test(what, async (t) => {
      this.#longestMs = 0;
      await fault(t);
      await this.progress();
      t.same(this.#failures, [], 'no call has failed');
      t.same(
        await Promise.all(this.#held.map((held) => this.#findLosses(held))).then((all) => all.flat()),
        [],
        'every lock and every unlinked file is still held',
      );
      t.comment(`${what}: the longest stall was ${(this.#longestMs / 1000).toFixed(1)} s`);
    });
  }

  /** Lists which of the lock and the unlinked file in one file set have been lost. */
  async #findLosses({ set, unlinked }) {
    const other = await open(join(this.observer, set, 'lock'));
    const free = await tryLock(other).finally(() => other.close());
    // No cache can answer a chmod, so this reaches the file set's metadata server.
    await unlinked.chmod(0o600);
    const { buffer, bytesRead } = await unlinked.read(Buffer.alloc(4096), 0, 4096, 0);
    const intact = buffer.toString('utf8', 0, bytesRead) === UNLINKED_TEXT;
    const losses = [];
    if (free) losses.push(`the lock in ${set}`);
    if (!intact) losses.push(`the unlinked file in ${set}`);
    return losses;
  }

  /** Stops the programs, and asserts that the second mount sees each acknowledged call exactly once. */
  finish(t) {
    return t.test('nothing is lost, and nothing is applied twice', (t) => this.#verify(t));
  }

  async #verify(t) {
    this.#stopped = true;
    await Promise.all(this.#workers);
    for (const { lock, unlinked } of this.#held) await Promise.all([lock.close(), unlinked.close()]);
    t.same(this.#failures, [], 'no call has failed');
    const listings = this.sets.map(async (set) => (await readdir(join(this.observer, set))).map((n) => `${set}/${n}`));
    const found = (await Promise.all(listings)).flat();
    t.same(found.sort(), this.#expected.sort(), `all ${this.#expected.length} names are there, and no other`);
    const files = found.filter((path) => !path.endsWith('/lock'));
    const wrong = [];
    for (const path of files) if (!path.endsWith(`/${await readFile(join(this.observer, path))}`)) wrong.push(path);
    t.same(wrong, [], 'each file has its contents');
    for (const [worker, steps] of this.#steps.entries()) {
      const lines = Array.from({ length: steps }, (_, step) => `${step}\n`).join('');
      t.equal(await readFile(join(this.observer, `journal${worker}`), 'utf8'), lines, 'each append is there once');
    }
  }
}

/** Follows the view of the cluster in `dir` until the test `t` ends. */
export async function watch(t, dir) {
  const link = await openLink(dir, 60_000);
  t.teardown(() => link.close());
  const view = () => link.retry(() => link.refresh()).then(() => link.view);
  const member = async (id) => (await view()).members.find((each) => each.id === id);
  return {
    link,
    view,
    member,
    /** Returns the servers that own one of the churn's file sets. */
    async owners() {
      const { placement } = await view();
      return [...new Set(Array.from({ length: FILESETS + 1 }, (_, fileset) => ownerOfFileset(placement, fileset)))];
    },
    /** Waits until every metadata server is alive, and no handover is under way. */
    settled: () =>
      until('all servers are alive and all handovers have finished', async () => {
        const { members, earlier } = await view();
        return earlier.length === 0 && members.every(({ alive }) => alive);
      }),
    /** Runs `action`, and waits until the server has joined again. */
    async rejoins(id, action) {
      const { incarnation } = await member(id);
      await action();
      await until(`${id} has joined again`, async () => (await member(id)).incarnation > incarnation);
    },
    /** Waits until the server has been evicted from the cluster. */
    evicted: (id) => until(`${id} is evicted`, async () => !(await member(id)).alive),
  };
}

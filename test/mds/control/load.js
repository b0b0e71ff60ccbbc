import { setTimeout as sleep } from 'node:timers/promises';
import { connectClient } from '../../../dist/client-fuse/core/connect.js';
import { ROOT_INO, S_IFDIR, S_IFREG } from '../../../dist/wire/model/inode.js';

const OWNER = { uid: 0, gid: 0 };
const MAX_CALLS = 100_000;

/** Callers on the client core that create files in many file sets, one call after another. */
export async function startLoad(t, dir, filesets) {
  const client = await connectClient(dir);
  const dirs = [];
  for (let index = 0; index < filesets; index++) {
    dirs.push((await client.names.make(ROOT_INO, `set${index}`, { mode: S_IFDIR | 0o755, ...OWNER })).attr.ino);
  }
  const failures = [];
  const callers = new Map();
  let wanted = 0;
  let started = 0;
  let made = 0;
  async function call(caller) {
    while (caller < wanted && started < MAX_CALLS) {
      const number = started++;
      await client.names.make(dirs[number % filesets], `file${number}`, { mode: S_IFREG | 0o644, ...OWNER }).then(
        () => made++,
        (error) => failures.push(error.message),
      );
      await sleep(5);
    }
    callers.delete(caller);
  }
  /** Resolves once the callers that are no longer wanted have ended. */
  async function setCallers(count) {
    wanted = count;
    for (let caller = 0; caller < count; caller++) if (!callers.has(caller)) callers.set(caller, call(caller));
    await Promise.all([...callers].filter(([caller]) => caller >= count).map(([, done]) => done));
  }
  t.teardown(() => {
    wanted = 0;
    client.session.link.close();
  });
  return {
    setCallers,
    /** Stops, and asserts that no call has failed or is lost. */
    async finish(t) {
      await setCallers(0);
      t.same(failures, [], 'no call has failed');
      const pages = dirs.map((ino) => client.session.call('list', { ino, after: '', limit: 4096, withAttrs: false }));
      t.equal((await Promise.all(pages)).flatMap(({ entries }) => entries).length, made, `all ${made} files are there`);
      await client.close();
    },
  };
}

import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { sh } from '../../support/cluster.js';

export function onPath(program) {
  return process.env.PATH.split(delimiter)
    .map((dir) => join(dir, program))
    .find(existsSync);
}

/** The options of a test that needs `what`. Without it, the test is skipped aloud, and fails in CI. */
export function needs(what, present) {
  if (!present && process.env.CI) throw new Error(`this test needs ${what}`);
  return present ? {} : { skip: `needs ${what}` };
}

/** Writes and reads `path` again and again for as long as `work` takes. */
export async function underLoad(path, work) {
  const script = `dd if=/dev/zero of="$1" bs=1M count=8 conv=fsync,notrunc; dd if="$1" of=/dev/null bs=1M iflag=direct`;
  let working = true;
  const load = async () => {
    while (working) await sh(script, path);
  };
  const [result] = await Promise.all([work().finally(() => (working = false)), load()]);
  return result;
}

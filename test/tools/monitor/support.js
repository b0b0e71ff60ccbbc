import { sh } from '../../support/cluster.js';

/** Writes and reads `path` again and again for as long as `work` takes. */
export async function underLoad(path, work) {
  const script = `dd if=/dev/zero of="$1" bs=1M count=8 conv=fsync,notrunc; dd if="$1" of=/dev/null bs=1M iflag=direct`;
  let working = true;
  const load = async () => {
    while (working) await sh(script, path);
  };
  const stopLoad = () => {
    working = false;
  };
  const [result] = await Promise.all([work().finally(stopLoad), load()]);
  return result;
}

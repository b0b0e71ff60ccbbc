// DAM on emulated devices, with users who share one mount. It needs root, to be several users.
import { chmodSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { sum } from '../dist/policy/numbers.js';
import { directoryWith, fio, KIB, MIB, percent, show, withCluster } from './common.js';

const SECONDS = 6;
const SAME = 'hdd=64k,ssd=320k';

async function fileWith(cluster, name, stripes) {
  const file = {
    filename: `${await directoryWith(cluster, name, '--stripes', stripes)}/file`,
    size: 48 * MIB,
    bs: 512 * KIB,
  };
  await fio({ ...file, rw: 'write' });
  chmodSync(file.filename, 0o666);
  return file;
}

const LOAD = {
  rw: 'randread',
  direct: 1,
  randrepeat: 0,
  norandommap: 1,
  time_based: 1,
  ramp_time: 2,
  runtime: SECONDS,
};

/** A job for each process: those that fio's `numjobs` makes do not take the uid. */
const user = (uid, processes, file, more) => Array(processes).fill({ ...file, ...LOAD, uid, ...more });

async function mibOf(...users) {
  const rates = await fio(...users.flat());
  return users.map(({ length }) => sum(rates.splice(0, length), ({ bytes }) => bytes / MIB));
}

await withCluster(
  ['--hdd', 3, '--ssd', 1, '--emulate-hdd', '5ms,20MB/s', '--emulate-ssd', '0.1ms,100MB/s'],
  async (cluster) => {
    chmodSync(cluster.root, 0o755);
    const [own, file] = [await fileWith(cluster, 'one', SAME), await fileWith(cluster, 'many', SAME)];
    const rows = [];
    for (const [load, more] of Object.entries({
      'direct reads': {},
      'buffered writes': { rw: 'randwrite', direct: 0 },
    })) {
      for (const state of ['on', 'off']) {
        await cluster.run('qos', 'set', state);
        const [one, many] = await mibOf(user(2001, 1, own, more), user(2002, 16, file, more));
        const [alone] = await mibOf(user(2002, 16, file, more));
        rows.push([
          load,
          state,
          one.toFixed(1),
          many.toFixed(1),
          percent(one / (one + many)),
          (one + many).toFixed(1),
          alone.toFixed(1),
        ]);
      }
    }
    show(
      'Two users, random 512 KiB requests, MiB/s on emulated devices',
      ['load', 'DAM', '1 process', '16 processes', "the first's share", 'total', '16 alone'],
      rows,
    );

    await cluster.run('qos', 'set', 'on');
    const files = [];
    for (const [index, stripes] of ['hdd=128k,ssd=128k', 'hdd=64k,ssd=320k', 'hdd=16k,ssd=464k'].entries())
      files.push(await fileWith(cluster, `user${index}`, stripes));
    const [achieved, { users }] = await Promise.all([
      mibOf(...files.map((own, index) => user(2001 + index, 16, own, { ramp_time: 6 }))),
      sleep(1000 * (SECONDS + 5)).then(() => cluster.json('qos', 'status')),
    ]);
    const shares = achieved.map((rate, index) => {
      const { hitRatio, allotted } = users.find(({ uid }) => uid === 2001 + index);
      const allottedMib = (allotted.hdd + allotted.ssd) / MIB;
      return [hitRatio.toFixed(2), allottedMib.toFixed(1), rate.toFixed(1), percent(rate / allottedMib)];
    });
    show(
      'Three users with 16 processes each, MiB/s on emulated devices',
      ['SSD hit ratio', 'allotted', 'achieved', 'of the allotment'],
      shares,
    );
  },
);

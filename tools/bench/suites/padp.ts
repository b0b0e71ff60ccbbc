// Runs the PADP paper's workload on its 6 HDDs and 2 SSDs, and compares `--auto` with a layout that is planned by
// hand. The devices are emulated.
import { z } from 'zod';
import { at } from '../../../policy/assert.js';
import { withCluster, type TemporaryCluster } from './harness/cluster.js';
import { formatMib, formatPercent, KIB, MIB, printTable } from './harness/figures.js';
import { runFio } from './harness/programs.js';

const HDD = { costs: '5ms,20MB/s', count: 6, bytesPerSecond: 20e6 };
const SSD = { costs: '0.1ms,100MB/s', count: 2, bytesPerSecond: 100e6 };
const TOTAL_BYTES_PER_SECOND = HDD.count * HDD.bytesPerSecond + SSD.count * SSD.bytesPerSecond;
const CLUSTER_FLAGS = ['--hdd', HDD.count, '--ssd', SSD.count, '--emulate-hdd', HDD.costs, '--emulate-ssd', SSD.costs];

const rateSchema = z.object({ measuredBytesPerSecond: z.number() });
const runSchema = z.object({ read: rateSchema, write: rateSchema });
/** The fields of `motley bench layouts --json` that this suite uses. */
const layoutsSchema = z.object({
  cases: z.array(z.object({ equal: runSchema, paper: runSchema, planned: runSchema })),
});

async function compareStripes(cluster: TemporaryCluster): Promise<void> {
  const command = ['bench', 'layouts', cluster.mountPoint, '--only', 'base', '--seconds', 3];
  const runs = at((await cluster.runJson(layoutsSchema, ...command)).cases, 0);
  const rows = (['equal', 'paper', 'planned'] as const).map((stripes) => {
    const cells = (['read', 'write'] as const).flatMap((op) => {
      const rate = runs[stripes][op].measuredBytesPerSecond;
      const gain = rate / runs.equal[op].measuredBytesPerSecond;
      return [formatMib(rate), `${gain.toFixed(2)}×`, formatPercent(rate / TOTAL_BYTES_PER_SECOND)];
    });
    return [stripes, ...cells];
  });
  printTable(
    `8 processes, random 512 KiB; HDDs of ${HDD.costs}, SSDs of ${SSD.costs}, emulated`,
    ['stripes', 'read (MiB/s)', 'gain', 'of the sum', 'write (MiB/s)', 'gain', 'of the sum'],
    rows,
  );
}

/** Writes a new file and reads it back, and returns the two rates as cells of a table. */
async function writeAndRead(filename: string): Promise<string[]> {
  const job = { filename, numjobs: 8, size: 16 * MIB, offset_increment: 16 * MIB, bs: 64 * KIB, direct: 1 };
  const write = await runFio({ ...job, rw: 'randwrite', create_on_open: 1 });
  const read = await runFio({ ...job, rw: 'randread' });
  return [formatMib(write.bytesPerSecond), formatMib(read.bytesPerSecond)];
}

async function compareAutoWithPlanned(cluster: TemporaryCluster): Promise<void> {
  const workload = 'request=64k,procs=8,op=read,access=random,direct,size=128m';
  const plannedDir = await cluster.makeDirectory('hand', '--for', workload);
  const planned = await writeAndRead(`${plannedDir}/first`);
  const autoDir = await cluster.makeDirectory('auto', '--auto');
  const rows = [
    ['--auto, first run', ...(await writeAndRead(`${autoDir}/first`))],
    ['--auto, second run', ...(await writeAndRead(`${autoDir}/second`))],
    ['planned by hand', ...planned],
  ];
  printTable('8 processes, random 64 KiB, on the same devices', ['layout', 'write (MiB/s)', 'read (MiB/s)'], rows);
}

await withCluster(CLUSTER_FLAGS, async (cluster) => {
  await cluster.run('probe');
  await compareStripes(cluster);
  await compareAutoWithPlanned(cluster);
});

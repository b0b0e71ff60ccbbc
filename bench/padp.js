// The PADP paper's workload on its 6 HDD + 2 SSD, and --auto against planning by hand. The devices are emulated.
import { directoryWith, fio, KIB, MIB, percent, show, withCluster } from './common.js';

const [HDD, SSD] = [
  { costs: '5ms,20MB/s', count: 6, rate: 20e6 },
  { costs: '0.1ms,100MB/s', count: 2, rate: 100e6 },
];
const summedRate = HDD.count * HDD.rate + SSD.count * SSD.rate;

await withCluster(
  ['--hdd', HDD.count, '--ssd', SSD.count, '--emulate-hdd', HDD.costs, '--emulate-ssd', SSD.costs],
  async (cluster) => {
    await cluster.run('probe');
    const [one] = (await cluster.json('bench', 'layouts', cluster.mnt, '--only', 'base', '--seconds', 3)).cases;
    const rows = ['equal', 'paper', 'planned'].map((name) => [
      name,
      ...['read', 'write'].flatMap((op) => {
        const rate = one[name][op].measuredBytesPerSecond;
        return [
          (rate / MIB).toFixed(1),
          `${(rate / one.equal[op].measuredBytesPerSecond).toFixed(2)}×`,
          percent(rate / summedRate),
        ];
      }),
    ]);
    show(
      `8 processes, random 512 KiB; HDDs of ${HDD.costs}, SSDs of ${SSD.costs}, emulated`,
      ['stripes', 'read (MiB/s)', 'gain', 'of the sum', 'write (MiB/s)', 'gain', 'of the sum'],
      rows,
    );

    const job = async (dir, name) => {
      const file = {
        filename: `${dir}/${name}`,
        numjobs: 8,
        size: 16 * MIB,
        offset_increment: 16 * MIB,
        bs: 64 * KIB,
        direct: 1,
      };
      const [[written], [read]] = [
        await fio({ ...file, rw: 'randwrite', create_on_open: 1 }),
        await fio({ ...file, rw: 'randread' }),
      ];
      return [written, read].map(({ bytes }) => (bytes / MIB).toFixed(1));
    };
    const byHand = await job(
      await directoryWith(cluster, 'hand', '--for', 'request=64k,procs=8,op=read,access=random,direct,size=128m'),
      'first',
    );
    const auto = await directoryWith(cluster, 'auto', '--auto');
    const runs = [
      ['--auto, first run', ...(await job(auto, 'first'))],
      ['--auto, second run', ...(await job(auto, 'second'))],
      ['planned by hand', ...byHand],
    ];
    show('8 processes, random 64 KiB, on the same devices', ['layout', 'write (MiB/s)', 'read (MiB/s)'], runs);
  },
);

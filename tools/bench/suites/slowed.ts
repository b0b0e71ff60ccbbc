// Streams on three slow block devices and a fast one, with the default layout. This needs root.
//
//     npm run bench -- slowed [moosefs]
import { sum } from '../../../policy/numbers.js';
import { print } from '../../cli/output.js';
import { compareTargets } from './comparison/compare.js';
import type { Job } from './comparison/job.js';
import { SHARED_FILE_BYTES, sharedFile, WRITE } from './comparison/large-files.js';
import { formatMib, measureSeconds, MIB } from './harness/figures.js';
import { runFio } from './harness/programs.js';
import { dropDeviceCaches, syncDevices, THREE_SLOW_ONE_FAST, withSlowDevices } from './harness/slow-devices.js';

await withSlowDevices(THREE_SLOW_ONE_FAST, async (devices) => {
  const write: Job['measure'] = async ({ dir }) => {
    await dropDeviceCaches(devices);
    const { bytesPerSecond } = await runFio({ ...sharedFile(dir), ...WRITE });
    // Not every file system writes to its disks at `fsync`.
    const seconds = SHARED_FILE_BYTES / bytesPerSecond + (await measureSeconds(() => syncDevices(devices)));
    return SHARED_FILE_BYTES / MIB / seconds;
  };
  const read: Job['measure'] = async ({ dir }) => {
    await dropDeviceCaches(devices);
    return (await runFio({ ...sharedFile(dir), rw: 'read' })).bytesPerSecond / MIB;
  };
  const jobs = [
    { name: 'write-8', unit: 'MiB/s', measure: write },
    { name: 'read-8', unit: 'MiB/s', needs: 'write-8', measure: read },
  ];
  await compareTargets(jobs, { disks: devices, ownTargets: ['motleyfs'] });
  print(
    `The devices are slowed. Together they can do ${formatMib(sum(devices, (each) => each.bytesPerSecond))} MiB/s.`,
  );
});

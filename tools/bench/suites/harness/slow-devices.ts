// Makes "slowed" devices: ext4 on block devices in memory that are as slow as disks. This needs root.
import { spawnSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { FADV_DONTNEED, native } from '../../../../base/native.js';
import type { DeviceClass } from '../../../../policy/costs.js';
import { withCleanUp, withDirectory } from './clean-up.js';
import { ON_DISK } from './cluster.js';
import { listFiles, withFileHandle } from './files.js';
import { runProgram } from './programs.js';

const SOURCE = fileURLToPath(new URL('../../../../../tools/bench/suites/harness/slow-device.c', import.meta.url));
const DEVICE_BYTES = 2 ** 31;
const mkfsFlags = (extended: string): string[] =>
  `-q -m 0 -T largefile -N 65536 -J size=16 -E nodiscard,${extended}`.split(' ');
/** The image reads as zeros, so nothing has to be written to it in advance, or in the background later. */
const MKFS_FLAGS = mkfsFlags('assume_storage_prezeroed=1');
/** An mkfs.ext4 that lacks that option writes the zeros in advance. */
const OLD_MKFS_FLAGS = mkfsFlags('lazy_itable_init=0,lazy_journal_init=0');

export interface DeviceModel {
  class: DeviceClass;
  startupSeconds: number;
  bytesPerSecond: number;
}

export interface SlowDevice extends DeviceModel {
  mountPoint: string;
}

const SLOW: DeviceModel = { class: 'hdd', startupSeconds: 0.005, bytesPerSecond: 20e6 };
const FAST: DeviceModel = { class: 'ssd', startupSeconds: 0.0001, bytesPerSecond: 100e6 };
export const THREE_SLOW_ONE_FAST: readonly DeviceModel[] = [SLOW, SLOW, SLOW, FAST];

async function compileServer(dir: string): Promise<string> {
  const path = join(dir, 'slow-device');
  const flags = await runProgram('pkg-config', ['--cflags', '--libs', 'fuse3']);
  await runProgram('cc', ['-O2', '-o', path, SOURCE, ...flags.trim().split(/\s+/)]);
  return path;
}

export function withSlowDevices<T>(
  models: readonly DeviceModel[],
  work: (devices: SlowDevice[]) => Promise<T>,
): Promise<T> {
  return withDirectory(ON_DISK, (dir) => {
    const mounts: string[] = [];
    const unmountAll = (): void => {
      // Unmounting a file system frees its loop device, and unmounting an image ends its server.
      for (const path of mounts.toReversed()) spawnSync('umount', ['--lazy', path], { stdio: 'inherit' });
    };
    return withCleanUp(unmountAll, async () => {
      const server = await compileServer(dir);
      const devices: SlowDevice[] = [];
      for (const [index, model] of models.entries()) {
        const mountPoint = join(dir, String(index));
        const image = `${mountPoint}.image`;
        mkdirSync(mountPoint);
        writeFileSync(image, '');
        await runProgram(server, [image, DEVICE_BYTES, model.startupSeconds, model.bytesPerSecond]);
        mounts.push(image);
        const loop = (await runProgram('losetup', ['--find', '--show', '--direct-io=on', image])).trim();
        // A device that is in use is detached when its last user has gone.
        const detach = (): void => void spawnSync('losetup', ['--detach', loop], { stdio: 'inherit' });
        await withCleanUp(detach, async () => {
          await runProgram('mkfs.ext4', [...MKFS_FLAGS, loop]).catch(() =>
            runProgram('mkfs.ext4', [...OLD_MKFS_FLAGS, loop]),
          );
          await runProgram('mount', ['-o', 'noatime', loop, mountPoint]);
          mounts.push(mountPoint);
        });
        devices.push({ ...model, mountPoint });
      }
      return work(devices);
    });
  });
}

export async function syncDevices(devices: readonly SlowDevice[]): Promise<void> {
  await Promise.all(devices.map(({ mountPoint }) => runProgram('sync', ['--file-system', mountPoint])));
}

/** After this, the servers have to read the devices. */
export async function dropDeviceCaches(devices: readonly SlowDevice[]): Promise<void> {
  await syncDevices(devices);
  for (const path of devices.flatMap(({ mountPoint }) => listFiles(mountPoint))) {
    await withFileHandle(path, 'r', ({ fd }) => native.fadvise(fd, 0, 0, FADV_DONTNEED)).catch(() => {
      // A server has just deleted the file.
    });
  }
}

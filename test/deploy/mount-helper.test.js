import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { shell, TestCluster } from '../support/cluster.js';

const HELPER = fileURLToPath(new URL('../../deploy/mount.motleyfs', import.meta.url));
const skip = !process.env.CI && process.getuid() !== 0 && 'needs root';

t.test('mount(8) mounts a line of fstab', { skip }, async (t) => {
  const cluster = new TestCluster();
  t.teardown(() => cluster.destroy());
  await cluster.run('up', cluster.dir, '--detach', '--ssd', 1);
  const [sbin, fstab] = [join(cluster.root, 'sbin'), join(cluster.root, 'fstab')];
  for (const dir of [sbin, cluster.mnt]) mkdirSync(dir);
  symlinkSync(HELPER, join(sbin, 'mount.motleyfs'));
  symlinkSync(process.execPath, join(sbin, 'node'));
  writeFileSync(fstab, `${cluster.dir} ${cluster.mnt} motleyfs _netdev,nofail,timeout=30 0 0\n`);

  // mount.motleyfs is installed in /sbin only within the test's own mount namespace.
  const script = `mount --bind "$1" /sbin
    mount -T "$2" -a; echo kept > "$3/file"; mount -T "$2" -a; findmnt -no FSTYPE "$3"; umount "$3"
    while compgen -G "$4/run/_mount-*.json" > /dev/null; do sleep 0.05; done
    mount -T "$2" -o ro "$3"; cat "$3/file"; touch "$3/file" 2>&1 || true; umount "$3"
    while compgen -G "$4/run/_mount-*.json" > /dev/null; do sleep 0.05; done
    mount -T "$2" "$3"; /sbin/mount.motleyfs "$4" "$3" -o ro,remount,user_id=0; touch "$3/file" 2>&1 || true
    /sbin/mount.motleyfs "$4" "$3" -o rw,remount; touch "$3/file"; umount "$3"
    mount -T "$2" -o bogus "$3" 2>&1 || echo "status $?"
    mount -t motleyfs "$1" "$3" 2>&1 || echo "status $?"`;
  const args = [script, sbin, fstab, cluster.mnt, cluster.dir];
  const result = await shell('LC_ALL=C unshare --mount bash --norc -euc "$1" bash "${@:2}"', ...args);
  t.match(result, { status: 0, stderr: /^$/ });
  t.match(result.stdout.split('\n'), [
    /^fuse.motleyfs$/,
    'kept',
    /Read-only file system/,
    /Read-only file system/,
    /no option bogus/,
    'status 1',
    /there is no cluster/,
    'status 32',
  ]);
});

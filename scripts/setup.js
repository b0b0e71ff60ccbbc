// Installs and builds what is missing. It imports nothing but Node, since it runs before `npm ci`.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('..', import.meta.url));

/** Debian's packages, by a program that each brings. */
export const TO_RUN = { fusermount3: 'fuse3', 'g++': 'g++', make: 'make', python3: 'python3' };
export const TO_TEST = {
  ...TO_RUN,
  fusermount: 'fuse3',
  git: 'git',
  etcd: 'etcd-server',
  '/usr/lib/postgresql': 'postgresql',
  pg_ctlcluster: 'postgresql',
  ip: 'iproute2',
  openssl: 'openssl',
  chromium: 'chromium',
  promtool: 'prometheus',
  'mkfs.ext4': 'e2fsprogs',
  sqlite3: 'sqlite3',
};

export function fail(message) {
  console.error(`motley: ${message}`);
  process.exit(1);
}

/** Ends this process if the program fails. */
export function run(program, args, options = {}) {
  const { status, error } = spawnSync(program, args, { cwd: ROOT, stdio: 'inherit', ...options });
  if (error) fail(`cannot run ${program} (${error.code})`);
  if (status !== 0) process.exit(status ?? 1);
}

export const motley = (...args) => run(process.execPath, [join(ROOT, 'bin/motley.js'), ...args.map(String)]);

function isInstalled(program) {
  const directories = program.startsWith('/') ? [''] : [...process.env.PATH.split(delimiter), '/usr/sbin', '/sbin'];
  return directories.some((directory) => existsSync(join(directory, program)));
}

function aptInstall(packages) {
  // The packages would start their daemons on every interface; the tests start their own, on loopback.
  const policy = '/usr/sbin/policy-rc.d';
  const ours = !existsSync(policy);
  if (ours) writeFileSync(policy, '#!/bin/sh\nexit 101\n', { mode: 0o755 });
  const tidy = () => ours && rmSync(policy, { force: true });
  process.once('exit', tidy);
  const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' };
  run('apt-get', ['update', '-qq'], { env });
  run('apt-get', ['install', '-y', '-qq', '--no-install-recommends', ...packages], {
    env,
    stdio: ['ignore', 'ignore', 'inherit'],
  });
  tidy();
}

/** What is not in `TO_RUN` may stay missing: its tests are then skipped aloud. */
function installPackages(wanted) {
  const missing = Object.keys(wanted).filter((program) => !isInstalled(program));
  const packages = [...new Set(missing.map((program) => wanted[program]))];
  if (packages.length === 0) return;
  if (process.getuid() === 0 && isInstalled('apt-get')) {
    console.error(`Installing ${packages.join(', ')}…`);
    return aptInstall(packages);
  }
  const advice = `${missing.join(', ')} not found; run "sudo apt-get install ${packages.join(' ')}", or your system's like of it`;
  if (missing.some((program) => program in TO_RUN)) fail(advice);
  console.error(`motley: ${advice}`);
}

const changedMs = (path) => statSync(join(ROOT, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;

export function setUp(wanted = TO_RUN) {
  installPackages(wanted);
  if (changedMs('node_modules/.package-lock.json') < changedMs('package-lock.json')) {
    console.error('Installing the dependencies. SQLite may have to be compiled, which takes a minute or two…');
    return run('npm', ['ci', '--include=dev', '--no-audit', '--no-fund', '--loglevel=error'], {
      env: { JOBS: 'max', ...process.env },
    });
  }
  const sources = ['binding.gyp', ...readdirSync(join(ROOT, 'native')).map((file) => `native/${file}`)];
  if (sources.some((source) => changedMs(source) > changedMs('build/Release/motley.node')))
    run('npm', ['run', '--silent', 'install']);
  run('npm', ['run', '--silent', 'build']);
}

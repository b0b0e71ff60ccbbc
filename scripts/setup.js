// The files in scripts/ are behind `npm start`, `npm stop`, `npm test` and `npm run bench`, and work in a fresh
// checkout. This one installs and builds whatever is missing. It runs before `npm ci`, so it imports only from Node.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('..', import.meta.url));
export const IS_ROOT = process.getuid?.() === 0;

/**
 * Maps a program's name, or an absolute path, to the Debian package that provides it.
 * @typedef {Record<string, string>} Packages
 */

/** @type {Packages} */
export const NEEDED_TO_RUN = { fusermount3: 'fuse3', 'g++': 'g++', make: 'make', python3: 'python3' };
/** @type {Packages} */
export const NEEDED_TO_TEST = {
  ...NEEDED_TO_RUN,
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

/**
 * @param {string} message
 * @returns {never}
 */
export function fail(message) {
  console.error(`motley: ${message}`);
  process.exit(1);
}

/**
 * Runs a program in the repository's root, and ends this process if the program fails. Returns the program's output if
 * the options capture it.
 * @param {string} program
 * @param {string[]} args
 * @param {import('node:child_process').SpawnSyncOptions} options
 */
function run(program, args, options = {}) {
  const { status, error, stdout } = spawnSync(program, args, { cwd: ROOT, stdio: 'inherit', ...options });
  if (error) fail(`cannot run ${program} (${/** @type {NodeJS.ErrnoException} */ (error).code})`);
  if (status !== 0) process.exit(status ?? 1);
  return stdout;
}

/** @param {(string | number)[]} args */
export function runMotley(...args) {
  run(process.execPath, [join(ROOT, 'bin/motley.js'), ...args.map(String)]);
}

/**
 * Runs `motley ...args --json`, and returns what it prints.
 * @param {(string | number)[]} args
 * @returns {unknown}
 */
export function runMotleyForJson(...args) {
  const output = run(process.execPath, [join(ROOT, 'bin/motley.js'), ...args.map(String), '--json'], {
    stdio: ['inherit', 'pipe', 'inherit'],
  });
  return JSON.parse(String(output));
}

/** @param {string} program a name, or an absolute path */
function isInstalled(program) {
  if (program.startsWith('/')) return existsSync(program);
  const directories = [...(process.env.PATH?.split(delimiter) ?? []), '/usr/sbin', '/sbin'];
  return directories.some((directory) => existsSync(join(directory, program)));
}

/** @param {string[]} packages */
function aptInstall(packages) {
  // The packages would start their daemons on every interface, whereas the tests start their own on loopback. Debian
  // starts no daemon while this file exits with 101. If the administrator has such a file, it is left as it is.
  const policyPath = '/usr/sbin/policy-rc.d';
  const hadPolicy = existsSync(policyPath);
  if (!hadPolicy) writeFileSync(policyPath, '#!/bin/sh\nexit 101\n', { mode: 0o755 });
  const removeOurPolicy = () => {
    if (!hadPolicy) rmSync(policyPath, { force: true });
  };
  process.once('exit', removeOurPolicy);
  const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' };
  run('apt-get', ['update', '-qq'], { env });
  run('apt-get', ['install', '-y', '-qq', '--no-install-recommends', ...packages], {
    env,
    stdio: ['ignore', 'ignore', 'inherit'],
  });
  removeOurPolicy();
}

/**
 * Installs the missing packages if it can. Otherwise only those of `NEEDED_TO_RUN` are an error: the tests that need
 * one of the others report that they are skipped.
 * @param {Packages} wanted
 */
export function installPackages(wanted) {
  const missing = Object.entries(wanted).filter(([program]) => !isInstalled(program));
  if (missing.length === 0) return;
  const programs = missing.map(([program]) => program);
  const packages = [...new Set(missing.map(([, name]) => name))];
  if (IS_ROOT && isInstalled('apt-get')) {
    console.error(`Installing ${packages.join(', ')}…`);
    aptInstall(packages);
    return;
  }
  const advice = `${programs.join(', ')} not found; run "sudo apt-get install ${packages.join(' ')}", or your system's equivalent`;
  if (programs.some((program) => program in NEEDED_TO_RUN)) fail(advice);
  console.error(`motley: ${advice}`);
}

/**
 * A file that does not exist counts as older than any that does.
 * @param {string} path relative to the repository's root
 */
function modifiedMs(path) {
  return statSync(join(ROOT, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;
}

/**
 * Brings the system's packages, the npm dependencies, the addon and dist/ up to date.
 * @param {Packages} wanted
 */
export function setUp(wanted = NEEDED_TO_RUN) {
  installPackages(wanted);
  if (modifiedMs('node_modules/.package-lock.json') < modifiedMs('package-lock.json')) {
    console.error('Installing the dependencies. SQLite may have to be compiled, which takes a minute or two…');
    // This builds the addon and dist/ too, through the scripts "install" and "prepare".
    run('npm', ['ci', '--include=dev', '--no-audit', '--no-fund', '--loglevel=error'], {
      env: { JOBS: 'max', ...process.env },
    });
    return;
  }
  const addonSources = ['binding.gyp', ...readdirSync(join(ROOT, 'native')).map((file) => `native/${file}`)];
  if (addonSources.some((source) => modifiedMs(source) > modifiedMs('build/Release/motley.node'))) {
    run('npm', ['run', '--silent', 'install']);
  }
  run('npm', ['run', '--silent', 'build']);
}

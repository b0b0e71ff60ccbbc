// Simulates an administrator's bad week. Each mishap damages a disk, the store or a client. The test then does only
// what `motley health` advises, and checks that the cluster recovers without losing data that it could have kept.
import { existsSync, mkdirSync, statfsSync, statSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { dataPosition } from '../../dist/dataserver/objects/format.js';
import { sh, shell, TestCluster, until } from './cluster.js';
import { dice, errorOf, filesUnder, flipByte, smallDevice } from './data.js';
import { FOLDERS, Ledger } from './ledger.js';

const SERVERS = ['hdd0', 'hdd1', 'hdd2', 'hdd3'];
const DISK_SIZE = '96m';
/** Small files are inline only while the store's disk has 1 GiB free. A tmpfs takes memory only for what it holds. */
const STORE_DISK_SIZE = '2g';
const RECOVERY_TIMEOUT_MS = 90_000;
const hasSeveralCopies = ({ copies }) => copies > 1;

const copyInto = (from, to) => sh('mkdir -p "$2"; find "$2" -mindepth 1 -delete; cp -a "$1"/. "$2"', from, to);
const empty = (dir) => sh('until find "$1" -mindepth 1 -delete; do :; done', dir);
const fill = (dir) => shell('head -c 300M /dev/zero >> "$1"', join(dir, '..', 'filler'));

const unfill = (dir) => sh('rm -f "$1"', join(dir, '..', 'filler'));

const resize = (dir, size) => sh('mount -o "remount,size=$2" "$1"', join(dir, '..'), size);

function hasFreeSpace(dir) {
  const { bavail, bsize } = statfsSync(dir);
  return bavail * bsize > 2 << 20;
}

/** Each mishap damages the cluster, and checks what programs and `health` must show before anything is repaired. */
export const MISHAPS = {
  async 'blank disk'(week, id) {
    await week.markExposed(id);
    await week.cluster.stopServer(id);
    await empty(week.disk(id));
    await week.restart(new RegExp(`${id} is blank`));
    await week.workWithout(id);
  },

  async 'disk emptied while served'(week, id) {
    await week.markExposed(id);
    await empty(week.roll(2) ? week.disk(id) : join(week.disk(id), 'objects'));
    await week.workWithout(id);
  },

  async 'disks swapped'(week, id) {
    const other = SERVERS.find((each) => each !== id);
    const swap = () =>
      sh('mv "$1" "$3"; mv "$2" "$1"; mv "$3" "$2"', week.disk(id), week.disk(other), join(week.cluster.root, 'swap'));
    await week.cluster.down();
    await swap();
    await week.restart(/belongs to server/);
    await week.requireProblem(/belongs to server/);
    await week.requireReadable(({ copies }) => copies === 3);
    week.manualFix = { advice: /mount the right disk there/, act: () => swap().then(() => week.restart()) };
  },

  async 'disk rolled back'(week, id) {
    const saved = join(week.cluster.root, 'saved');
    const running = week.roll(2);
    if (running) process.kill(week.cluster.pidOf(id), 'SIGSTOP');
    else await week.cluster.stopServer(id);
    await copyInto(week.disk(id), saved);
    if (running) process.kill(week.cluster.pidOf(id), 'SIGCONT');
    else await week.restart();
    const before = new Map([...week.ledger.files.values()].map(({ ino, bytes }) => [ino, bytes]));
    await week.ledger.work(6);
    await week.markExposed(id, ({ ino, bytes }) => before.get(ino) !== bytes);
    await week.cluster.stopServer(id);
    await copyInto(saved, week.disk(id));
    await week.restart(new RegExp(`${id} is an outdated copy`));
    await week.workWithout(id);
  },

  async 'objects rolled back'(week, id) {
    const saved = join(week.cluster.root, 'saved');
    const objects = join(week.disk(id), 'objects');
    const file = week.ledger.pick();
    await sh('rm -rf "$1"; mkdir "$1"; find "$2" -name "$3.*" -exec cp -a {} "$1" ";"', saved, objects, file.ino);
    for (let count = 0; count < 3; count++) await week.ledger.write(file, 0);
    file.exposed = file.copies === 1;
    await week.cluster.stopServer(id);
    const present = filesUnder(objects);
    for (const old of filesUnder(saved))
      for (const path of present.filter((each) => basename(each) === basename(old)))
        await sh('cp "$1" "$2"', old, path);
    await week.restart();
    await week.requireReadable();
    await week.findSilentDamage();
  },

  async 'blocks rot'(week, id) {
    for (const path of filesUnder(join(week.disk(id), 'objects'))) {
      const file = week.ledger.files.get(parseInt(basename(path)));
      const size = statSync(path, { throwIfNoEntry: false })?.size ?? 0;
      if (!file || size <= dataPosition(0) || week.roll(2)) continue;
      flipByte(path, dataPosition(0) + week.roll(size - dataPosition(0)));
      file.exposed = file.copies === 1;
    }
    if (week.roll(2)) await week.requireReadable();
    await week.findSilentDamage();
  },

  async 'disk full'(week, id) {
    // Deleted files may free space in the meantime, so fill the disk again on each try.
    await until('health says that it is full', () =>
      fill(week.disk(id)).then(() => week.requireProblem(new RegExp(`${id} is full`)).then(() => true)),
    );
    await week.ledger.work(4);
    await week.requireReadable();
    week.manualFix = {
      advice: /delete files/,
      act: () => unfill(week.disk(id)),
      isOver: () => hasFreeSpace(week.disk(id)),
    };
  },

  async 'server away for long'(week, id) {
    await week.cluster.kill(week.cluster.pidOf(id));
    await week.workWithout(id);
    await week.cluster.run('heal', 'set', '--after', 0);
    await until('the copies are made again', async () => (await week.cluster.health()).files.shortOfCopies === 0);
    await week.cluster.run('heal', 'set', '--after', '10min');
  },

  async 'store lost'(week) {
    await week.backUpThenChange();
    if (week.roll(2)) await week.cluster.down();
    else await week.cluster.killAll();
    await empty(week.store);
    await week.requireProblem(/store restore/);
  },

  async 'store and a disk lost'(week, id) {
    await week.backUpThenChange();
    // If a file's only copy, or the end of it, was on the lost disk, nothing else records its existence or its size.
    // Such files cannot be recovered, so remove them first.
    for (const file of [...week.ledger.files.values()].filter(({ copies, inline }) => copies === 1 && !inline))
      await week.ledger.remove(file);
    await week.cluster.killAll();
    await Promise.all([empty(week.store), empty(week.disk(id))]);
    await week.requireProblem(/store restore/);
  },

  async 'store rolled back'(week) {
    const saved = join(week.cluster.root, 'saved');
    await week.cluster.down();
    await copyInto(week.store, saved);
    await week.restart();
    await week.backUpThenChange();
    await week.cluster.down();
    await copyInto(saved, week.store);
    const { status, stderr } = await week.cluster.attempt('up', week.cluster.dir, '--detach');
    if (status !== 1 || !/outdated/.test(stderr)) throw new Error(`an old store was started: ${status} ${stderr}`);
    await week.requireProblem(/store is outdated/);
  },

  async 'store full'(week) {
    // This is the smallest disk on which the store keeps as large a reserve as it already has.
    await resize(week.store, '256m');
    await fill(week.store);
    await week.requireProblem(/is full/);
    const refused = await errorOf(open(join(week.cluster.mnt, 'two/refused'), 'wx'));
    if (refused !== 'ENOSPC') throw new Error(`a new file in a full store gave ${refused}`);
    await week.requireReadable();
    await week.ledger.remove(week.ledger.pick());
    week.manualFix = {
      advice: /free space on that disk/,
      act: () => unfill(week.store).then(() => resize(week.store, STORE_DISK_SIZE)),
    };
  },

  'client killed': (week) => week.loseClient('SIGKILL'),
  'client frozen': (week) => week.loseClient('SIGSTOP'),
};

export class Week {
  cluster = new TestCluster();
  devices = [];
  /**
   * A remedy that no command carries out. `advice` matches the remedy's text, and `act` performs it. The optional
   * `isOver` says whether the problem has gone away by itself.
   */
  manualFix;
  counts = { advised: 0, lostWithTheirOnlyCopy: 0 };

  constructor(seed) {
    this.roll = dice(seed);
    this.ledger = new Ledger(this.cluster.mnt, this.roll);
    this.store = join(this.cluster.root, 'meta/store');
  }

  disk(id) {
    return join(this.cluster.root, id, 'data');
  }

  async begin() {
    this.devices.push(await smallDevice(this.cluster.root, 'meta', STORE_DISK_SIZE));
    for (const id of SERVERS) this.devices.push(await smallDevice(this.cluster.root, id, DISK_SIZE));
    for (const dir of [this.store, ...SERVERS.map((id) => this.disk(id))]) mkdirSync(dir);
    const disks = SERVERS.flatMap((id) => ['--data', `hdd:${this.disk(id)}`]);
    await this.cluster.up(...disks, '--store', `sqlite:${this.store}/meta.db`, '--lease', 2);
    await this.cluster.stopSupervisor();
    await this.ledger.prepare(this.cluster);
  }

  end() {
    return this.cluster.destroy(this.devices);
  }

  /** Starts the servers that are not running. This must succeed even if a disk is unusable. */
  async restart(expectedWarning) {
    const { cluster } = this;
    const { status, stderr } = await cluster.attempt('up', cluster.dir, '--detach', '--mount', cluster.mnt);
    if (status !== 0 || !(expectedWarning?.test(stderr) ?? true)) throw new Error(`up ended with ${status}: ${stderr}`);
    await cluster.stopSupervisor();
  }

  /** Marks the files that may legitimately be lost with this server, because it has part of their only copy. */
  async markExposed(id, wanted = () => true) {
    const paths = (await this.cluster.json('server', 'files', id)).map((path) => join(this.cluster.mnt, path));
    for (const file of this.ledger.files.values())
      file.exposed ||= file.copies === 1 && paths.includes(file.path) && wanted(file);
  }

  async requireProblem(pattern) {
    const health = await this.cluster.health();
    if (health.state === 'ok' || !pattern.test(JSON.stringify(health.problems)))
      throw new Error(`health should say ${pattern}, and says ${JSON.stringify(health)}`);
  }

  async requireReadable(wanted) {
    const lost = (await this.ledger.unreadable(wanted)).find(({ exposed }) => !exposed);
    if (lost) throw new Error(`LOST: ${lost.path} gives EIO`);
  }

  async workWithout(id) {
    await this.requireProblem(new RegExp(id));
    await this.requireReadable(hasSeveralCopies);
    await this.ledger.work(3, hasSeveralCopies);
  }

  /** Damage is unknown until something reads it. Once `fsck` has found it, `health` must report it too. */
  async findSilentDamage() {
    const damaged = async () =>
      JSON.parse((await this.cluster.attempt('fsck', '--json')).stdout).problems.some(
        ({ kind }) => kind === 'checksum' || kind === 'missing-object',
      );
    // The cluster may have repaired the damage in between.
    if ((await damaged()) && (await this.cluster.health()).state === 'ok' && (await damaged()))
      throw new Error('fsck finds damage, and health says ok');
  }

  async backUpThenChange() {
    await this.cluster.run('store', 'backup');
    this.ledger.backedUp = new Map([...this.ledger.files].map(([ino, { path }]) => [ino, path]));
    await Promise.all([this.migrateData(), this.ledger.work(8)]);
  }

  /** Kills or freezes a client while it has a file open that it has written. */
  async loseClient(signal) {
    const { cluster, ledger } = this;
    const file = ledger.pick(hasSeveralCopies) ?? (await ledger.create(2));
    const { child, ended } = await cluster.holder(file.path);
    const expiredLeases = () => cluster.log('mds0').split('lease has ended').length;
    const before = expiredLeases();
    child.kill(signal);
    // Damage a block of one copy. Nothing but its checksum tells that copy from the others.
    const [object] = SERVERS.flatMap((id) => filesUnder(join(this.disk(id), 'objects'))).filter(
      (path) => parseInt(basename(path)) === file.ino && statSync(path).size > dataPosition(0),
    );
    flipByte(object, dataPosition(0));
    await until("the client's lease has expired", () => expiredLeases() > before);
    await ledger.work(3, (each) => each !== file);
    await until('the file has been checked', async () => (await cluster.status()).unsettledFiles === 0);
    child.kill('SIGCONT');
    child.stdin.destroy();
    await ended;
    await this.findSilentDamage();
  }

  /** Migrates a file, or drains a server and takes it back. */
  async migrateData() {
    const id = SERVERS[this.roll(4)];
    const stripe = 16 << this.roll(4);
    const folder = FOLDERS[this.roll(3)];
    if (this.roll(2))
      await this.cluster.run('layout', 'migrate', join(this.cluster.mnt, folder), '--equal', `${stripe}k`);
    else await this.cluster.run('server', 'drain', id).then(() => this.cluster.run('server', 'add', id));
  }

  async applyManualFix() {
    await this.manualFix.act();
    this.manualFix = undefined;
  }

  /** Carries out one of the remedies that `health` gives. Returns false if the only thing to do is to wait. */
  async followAdvice(problems) {
    const { cluster, ledger } = this;
    const remedies = problems.map(({ remedy }) => remedy).join('\n');
    const replaced = /if that is gone, run "motley server replace (\w+)"/.exec(remedies)?.[1];
    if (this.manualFix?.advice.test(remedies)) await this.applyManualFix();
    else if (remedies.includes('"motley store restore"')) {
      await cluster.run('store', 'restore');
      await this.restart();
      this.restored = true;
    } else if (replaced) await cluster.run('server', 'replace', replaced);
    else if (/start it again/.test(remedies)) await this.restart();
    else if (/wait for the cluster/.test(remedies)) return false;
    else if (remedies.includes('"motley fsck --repair"')) await cluster.attempt('fsck', '--repair');
    else if (remedies.includes('"motley store backup"')) await cluster.run('store', 'backup');
    else if (remedies.includes('"motley health --files"')) {
      await this.reconcileAfterRestore();
      for (const path of (await cluster.health('--files')).paths.unreadable) {
        const file = ledger.pick((each) => each.path === join(cluster.mnt, path));
        if (!file?.exposed) throw new Error(`LOST: health lists ${path} as unreadable`);
        await ledger.remove(file);
        this.counts.lostWithTheirOnlyCopy++;
      }
    } else return false;
    this.counts.advised++;
    return true;
  }

  async reconcileAfterRestore() {
    if (this.restored) await this.ledger.reconcile();
    this.restored = false;
  }

  /**
   * Changes some files, runs one mishap, and follows the advice until the cluster is healthy. Throws if a check fails.
   */
  async runMishap(name) {
    const { cluster, ledger } = this;
    await ledger.rewriteInlineFiles();
    const migrating = this.roll(3) === 0 ? this.migrateData() : undefined;
    await Promise.all([migrating, ledger.work(4)]);
    await MISHAPS[name](this, SERVERS[this.roll(SERVERS.length)]);
    const deadlineMs = performance.now() + RECOVERY_TIMEOUT_MS;
    for (let health = await cluster.health(); health.state !== 'ok'; health = await cluster.health()) {
      if (performance.now() > deadlineMs) throw new Error(`the advice does not help: ${JSON.stringify(health)}`);
      if (!(await this.followAdvice(health.problems))) await sleep(200);
    }
    if (this.manualFix?.isOver?.()) await this.applyManualFix();
    if (this.manualFix || !existsSync(join(cluster.mnt, 'one'))) throw new Error('health says ok too early');
    await this.reconcileAfterRestore();
    const [failed] = await ledger.unreadable();
    if (failed) throw new Error(`health says ok, and ${failed.path} gives EIO`);
    const { problems } = JSON.parse((await cluster.attempt('fsck', '--repair', '--purge', '--json')).stdout);
    const unseen = problems.filter(({ kind }) => kind !== 'orphan-object');
    if (unseen.length > 0) throw new Error(`health says ok, and fsck finds ${JSON.stringify(unseen)}`);
    const { total } = (await cluster.health()).files;
    if (total !== ledger.files.size) throw new Error(`health counts ${total} files of ${ledger.files.size}`);
    for (const file of ledger.files.values()) file.exposed = false;
  }
}

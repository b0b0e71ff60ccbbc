/** An administrator's bad week: what goes wrong with disks, the store and clients, and what `motley health` advises. */
import { existsSync, mkdirSync, statfsSync, statSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { dataPosition } from '../../dist/dataserver/objects/format.js';
import { sh, shell, TestCluster, until } from './cluster.js';
import { dice, errorOf, filesUnder, flipByte, smallDevice } from './data.js';
import { Ledger } from './ledger.js';

const SERVERS = ['hdd0', 'hdd1', 'hdd2', 'hdd3'];
const ADVICE_MS = 90_000;
const mirrored = ({ copies }) => copies > 1;

const copyInto = (from, to) => sh('mkdir -p "$2"; find "$2" -mindepth 1 -delete; cp -a "$1"/. "$2"', from, to);
const empty = (dir) => sh('until find "$1" -mindepth 1 -delete; do :; done', dir);
const fill = (dir) => shell('head -c 100M /dev/zero >> "$1"', join(dir, '..', 'filler'));
const hasRoom = (dir) => (({ bavail, bsize }) => bavail * bsize > 2 << 20)(statfsSync(dir));
const unfill = (dir) => sh('rm -f "$1"', join(dir, '..', 'filler'));

/** Each harms the cluster, and checks what programs and `health` must show before anything is mended. */
export const MISHAPS = {
  async 'blank disk'(week, id) {
    await week.expose(id);
    await week.cluster.stopServer(id);
    await empty(week.disk(id));
    await week.restart(new RegExp(`${id} is blank`));
    await week.goOnWithout(id);
  },

  async 'disk emptied while served'(week, id) {
    await week.expose(id);
    await empty(week.roll(2) ? week.disk(id) : join(week.disk(id), 'objects'));
    await week.goOnWithout(id);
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
    week.byHand = { advice: /mount the right disk there/, act: () => swap().then(() => week.restart()) };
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
    await week.expose(id, ({ ino, bytes }) => before.get(ino) !== bytes);
    await week.cluster.stopServer(id);
    await copyInto(saved, week.disk(id));
    await week.restart(new RegExp(`${id} is an outdated copy`));
    await week.goOnWithout(id);
  },

  async 'objects rolled back'(week, id) {
    const [saved, objects] = [join(week.cluster.root, 'saved'), join(week.disk(id), 'objects')];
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
    // Deleted files give their space back meanwhile.
    await until('health says that it is full', () =>
      fill(week.disk(id)).then(() => week.requireProblem(new RegExp(`${id} is full`)).then(() => true)),
    );
    await week.ledger.work(4);
    await week.requireReadable();
    week.byHand = { advice: /delete files/, act: () => unfill(week.disk(id)), isOver: () => hasRoom(week.disk(id)) };
  },

  async 'server away for long'(week, id) {
    await week.cluster.kill(week.cluster.pidOf(id));
    await week.goOnWithout(id);
    await week.cluster.run('heal', 'set', '--after', 0);
    await until('the copies are made again', async () => (await week.cluster.health()).files.shortOfCopies === 0);
    await week.cluster.run('heal', 'set', '--after', '10min');
  },

  async 'store lost'(week) {
    await week.backUpAndGoOn();
    if (week.roll(2)) await week.cluster.down();
    else await week.cluster.killAll();
    await empty(week.store);
    await week.requireProblem(/store restore/);
  },

  async 'store and a disk lost'(week, id) {
    await week.backUpAndGoOn();
    // Nothing but that disk has heard of a file that was all on it, or knows how far one reached whose end was.
    for (const file of [...week.ledger.files.values()].filter(({ copies }) => copies === 1))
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
    await week.backUpAndGoOn();
    await week.cluster.down();
    await copyInto(saved, week.store);
    const { status, stderr } = await week.cluster.attempt('up', week.cluster.dir, '--detach');
    if (status !== 1 || !/outdated/.test(stderr)) throw new Error(`an old store was started: ${status} ${stderr}`);
    await week.requireProblem(/store is outdated/);
  },

  async 'store full'(week) {
    await fill(week.store);
    await week.requireProblem(/is full/);
    const refused = await errorOf(open(join(week.cluster.mnt, 'two/refused'), 'wx'));
    if (refused !== 'ENOSPC') throw new Error(`a new file in a full store gave ${refused}`);
    await week.requireReadable();
    await week.ledger.remove(week.ledger.pick());
    week.byHand = { advice: /free space on that disk/, act: () => unfill(week.store) };
  },

  'client killed': (week) => week.loseClient('SIGKILL'),
  'client frozen': (week) => week.loseClient('SIGSTOP'),
};

export class Week {
  cluster = new TestCluster();
  devices = [];
  /** What the advice leaves to the administrator's hands: `{advice, act}`, and `isOver` if it may pass by itself. */
  byHand;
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
    for (const name of ['meta', ...SERVERS]) this.devices.push(await smallDevice(this.cluster.root, name, '96m'));
    for (const dir of [this.store, ...SERVERS.map((id) => this.disk(id))]) mkdirSync(dir);
    const disks = SERVERS.flatMap((id) => ['--data', `hdd:${this.disk(id)}`]);
    await this.cluster.up(...disks, '--store', `sqlite:${this.store}/meta.db`, '--lease', 2);
    await this.cluster.stopSupervisor();
    await this.ledger.prepare(this.cluster);
  }

  end() {
    return this.cluster.destroy(this.devices);
  }

  /** Starts what is not running, which must work whatever disk is left out. */
  async restart(complaint) {
    const { cluster } = this;
    const { status, stderr } = await cluster.attempt('up', cluster.dir, '--detach', '--mount', cluster.mnt);
    if (status !== 0 || !(complaint?.test(stderr) ?? true)) throw new Error(`up ended with ${status}: ${stderr}`);
    await cluster.stopSupervisor();
  }

  /** Notes the files that have their only copy on the server, in part. */
  async expose(id, wanted = () => true) {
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

  async goOnWithout(id) {
    await this.requireProblem(new RegExp(id));
    await this.requireReadable(mirrored);
    await this.ledger.work(3, mirrored);
  }

  /** Nobody can know of damage before something has read it. Once `fsck` has, `health` must. */
  async findSilentDamage() {
    const damaged = async () =>
      JSON.parse((await this.cluster.attempt('fsck', '--json')).stdout).problems.some(
        ({ kind }) => kind === 'checksum' || kind === 'missing-object',
      );
    // The cluster may have mended it since.
    if ((await damaged()) && (await this.cluster.health()).state === 'ok' && (await damaged()))
      throw new Error('fsck finds damage, and health says ok');
  }

  async backUpAndGoOn() {
    await this.cluster.run('store', 'backup');
    this.ledger.backedUp = new Map([...this.ledger.files].map(([ino, { path }]) => [ino, path]));
    await Promise.all([this.moveData(), this.ledger.work(8)]);
  }

  /** A client stops while it has a file open that it has written. */
  async loseClient(signal) {
    const { cluster, ledger } = this;
    const file = ledger.pick(mirrored) ?? (await ledger.create(2));
    const { child, ended } = await cluster.holder(file.path);
    const lapses = () => cluster.log('mds0').split('lease has ended').length;
    const before = lapses();
    child.kill(signal);
    // The copy that looks as good as any other has a bad block.
    const [object] = SERVERS.flatMap((id) => filesUnder(join(this.disk(id), 'objects'))).filter(
      (path) => parseInt(basename(path)) === file.ino && statSync(path).size > dataPosition(0),
    );
    flipByte(object, dataPosition(0));
    await until('its lease has ended', () => lapses() > before);
    await ledger.work(3, (each) => each !== file);
    await until('the file has been checked', async () => (await cluster.status()).unsettledFiles === 0);
    child.kill('SIGCONT');
    child.stdin.destroy();
    await ended;
    await this.findSilentDamage();
  }

  /** Migrates a file, or drains a server and takes it back. */
  async moveData() {
    const [id, stripe, folder] = [SERVERS[this.roll(4)], 16 << this.roll(4), ['one', 'two', 'three'][this.roll(3)]];
    if (this.roll(2))
      await this.cluster.run('layout', 'migrate', join(this.cluster.mnt, folder), '--equal', `${stripe}k`);
    else await this.cluster.run('server', 'drain', id).then(() => this.cluster.run('server', 'add', id));
  }

  /** Does what the first remedy that asks for anything asks for. Returns false if all say to wait. */
  async followAdvice(problems) {
    const { cluster, ledger } = this;
    const remedies = problems.map(({ remedy }) => remedy).join('\n');
    const replaced = /if that is gone, run "motley server replace (\w+)"/.exec(remedies)?.[1];
    if (this.byHand?.advice.test(remedies)) await this.byHand.act().then(() => (this.byHand = undefined));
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
      await this.findAgain();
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

  async findAgain() {
    if (this.restored) await this.ledger.findAgain();
    this.restored = false;
  }

  /** One mishap, from the work before it until all is well again. It throws if a rule is broken. */
  async suffer(name) {
    const { cluster, ledger } = this;
    await Promise.all([this.roll(3) === 0 && this.moveData(), ledger.work(4)]);
    await MISHAPS[name](this, SERVERS[this.roll(SERVERS.length)]);
    let health;
    for (const giveUpMs = performance.now() + ADVICE_MS; (health = await cluster.health()).state !== 'ok';) {
      if (performance.now() > giveUpMs) throw new Error(`the advice does not help: ${JSON.stringify(health)}`);
      if (!(await this.followAdvice(health.problems))) await sleep(200);
    }
    if (this.byHand?.isOver?.()) await this.byHand.act().then(() => (this.byHand = undefined));
    if (this.byHand || !existsSync(join(cluster.mnt, 'one'))) throw new Error('health says ok too early');
    await this.findAgain();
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

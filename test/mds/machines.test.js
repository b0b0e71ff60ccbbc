import { cpSync, mkdirSync } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import t from 'tap';
import { Churn } from '../support/churn.js';
import { TestCluster, until } from '../support/cluster.js';
import { motley, startMotley } from '../support/command.js';
import { startEtcd } from '../support/databases.js';
import { canMakeMachines, makeMachines } from '../support/machines.js';

/** A machine with a cluster directory of its own. */
class Host extends TestCluster {
  constructor(machine) {
    super();
    Object.assign(this, machine);
  }

  attempt(...args) {
    return motley(args, { env: { MOTLEY_CLUSTER: this.dir }, prefix: this.prefix });
  }

  async json(...args) {
    return JSON.parse(await this.run(...args, '--json'));
  }

  join(first) {
    mkdirSync(this.dir);
    for (const file of ['cluster.json', 'secret']) cpSync(join(first.dir, file), join(this.dir, file));
  }

  serve(...args) {
    const flags = ['--cluster', this.dir, '--host', this.address];
    return startMotley([...args, ...flags], { prefix: this.prefix, timeoutMs: 280_000 });
  }
}

async function run() {
  const machines = await makeMachines(['one', 'two', 'alice', 'bob']);
  const hosts = ['one', 'two', 'alice', 'bob'].map((name) => new Host(machines[name]));
  const [one, two, alice, bob] = hosts;
  let etcd;
  t.teardown(async () => {
    await Promise.all(hosts.map((host) => host.destroy()));
    await etcd?.stop();
    await machines.remove();
  });
  etcd = await startEtcd({ host: one.address, prefix: one.prefix });
  await one.run('up', one.dir, '--detach', '--host', one.address, '--store', etcd.url, '--ssd', 1);
  for (const host of [two, alice, bob]) host.join(one);
  const far = two.serve('mds', '--id', 'far', '--listen', '0.0.0.0', '--port', 7400);
  const untilFar = (what, holds) => until(`far ${what}`, async () => holds(await one.server('far')));
  await untilFar('is up', ({ state }) => state === 'up');
  const [a, b] = await Promise.all([alice.mount('a'), bob.mount('b')]);
  const churn = await Churn.start(a, b);
  await alice.run('fileset', 'pin', join(a, 'set0'), 'far');

  await churn.survives(t, "a metadata server's link goes down", async (t) => {
    await two.disconnect();
    await untilFar('is evicted', ({ state, filesets }) => state === 'down' && filesets === 0);
    t.equal(far.child.exitCode, null, 'it goes on running');
  });

  await churn.survives(t, 'that link comes back', async () => {
    await two.heal();
    await untilFar('has file sets again', ({ state, filesets }) => state === 'up' && filesets > 0);
  });

  await churn.survives(t, "a client's link goes down and comes back", async (t) => {
    await bob.disconnect();
    const written = writeFile(join(b, 'from-bob'), 'waited', { flag: 'wx' });
    await churn.progress();
    await bob.heal();
    await written;
    t.equal(await readFile(join(a, 'from-bob'), 'utf8'), 'waited', 'its call has waited');
  });

  await churn.finish(t);

  await t.test('SQLite is refused to servers on different hosts', async (t) => {
    bob.editConfig((config) => (config.store = 'sqlite:meta.db'));
    const result = await bob.attempt('mds', '--id', 'third', '--host', bob.address);
    t.match(result, { status: 1, stderr: /different hosts.*SQLite's locks.*etcd or PostgreSQL/ });
  });

  await t.test('a data server joins from another machine', async (t) => {
    mkdirSync(join(two.root, 'disk'));
    two.serve('dataserver', '--id', 'far-disk', '--data', `ssd:${two.root}/disk`);
    await until('it is up', async () => (await one.server('far-disk')).state === 'up');
    await alice.run('layout', 'set', a, '--equal', '64k');
    const bytes = Buffer.alloc(1 << 20, 'striped over two machines');
    await writeFile(join(a, 'wide'), bytes);
    t.match(await bob.run('layout', 'get', join(b, 'wide')), /far-disk/);
    t.ok(bytes.equals(await readFile(join(b, 'wide'))));
  });
}

if (await canMakeMachines(t)) await run();

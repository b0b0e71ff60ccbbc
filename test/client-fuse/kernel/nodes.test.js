import t from 'tap';
import { Nodes } from '../../../dist/client-fuse/kernel/nodes.js';

const attrOf = (ino) => ({ ino, mode: 0o100644, version: 1, nameVersion: 0, size: 0 });

t.test('an inode is kept until the kernel has forgotten every lookup of it', async (t) => {
  const nodes = new Nodes();
  const inos = Array.from({ length: 1000 }, (_, index) => 2 + index);
  for (const name of ['first', 'second', 'third'])
    for (const ino of inos) nodes.recordEntry(attrOf(ino), 1000, { parent: 1, name: name + ino });
  for (const ino of inos) nodes.forget(ino, 2);
  t.equal(nodes.size, inos.length);
  for (const ino of inos) nodes.forget(ino, 1);
  t.equal(nodes.size, 0);
});

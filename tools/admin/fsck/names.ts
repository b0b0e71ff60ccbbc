import type { Client } from '../../../client-fuse/core/client.js';
import { entriesIn, scanInodes } from '../../../client-fuse/core/scan.js';
import { fromByteString } from '../../../wire/model/basics.js';
import { isDirectory, ROOT_INO } from '../../../wire/model/inode.js';
import { LOST_AND_FOUND, lostAndFound } from './lost-and-found.js';
import type { Problem } from './problem.js';

/** Mending one fault may bring out another, such as a count that it has changed. */
const MAX_REPAIR_ROUNDS = 4;

interface Node {
  directory: boolean;
  version: number;
  nlink: number;
  entries: number;
  /** What the directories say. */
  found: { names: number; entries: number; subdirectories: number; parent?: number };
}

interface Fault extends Omit<Problem, 'path' | 'repaired'> {
  /** The same in two passes only if nothing has touched it in between. */
  key: string;
  ino: number;
  name?: string;
  repair: () => Promise<unknown>;
}

/** One reading of the whole namespace. While it is in use, that may show faults which are none. */
class Pass {
  readonly nodes = new Map<number, Node>();
  readonly faults: Fault[] = [];

  constructor(private readonly client: Client) {}

  async run(): Promise<this> {
    for await (const { attr, entries } of scanInodes(this.client, 'all')) {
      const found = { names: 0, entries: 0, subdirectories: 0 };
      this.nodes.set(attr.ino, {
        directory: isDirectory(attr),
        version: attr.version,
        nlink: attr.nlink,
        entries,
        found,
      });
    }
    for (const [ino, node] of this.nodes) if (node.directory) await this.list(ino, node);
    for (const [ino, node] of this.nodes) this.judge(ino, node);
    return this;
  }

  private async list(ino: number, { found }: Node): Promise<void> {
    for await (const { name, ino: child } of entriesIn(this.client, ino)) {
      const node = this.nodes.get(child);
      found.entries++;
      if (node?.directory) found.subdirectories++;
      if (node) Object.assign(node.found, { names: node.found.names + 1, parent: ino });
      else {
        const repair = (): Promise<unknown> => this.client.session.call('dropEntry', { ino, name });
        this.faults.push({
          key: `${ino}/${name}/${child}`,
          kind: 'dangling-name',
          ino,
          name,
          detail: `its inode ${child} is missing`,
          repair,
        });
      }
    }
  }

  private judge(ino: number, { directory, version, nlink, entries, found }: Node): void {
    const key = `${ino}.${version}`;
    const counts = { nlink: directory ? 2 + found.subdirectories : found.names, entries: found.entries };
    if (ino !== ROOT_INO && nlink > 0 && (found.names === 0 || this.leadsLoop(ino))) {
      const repair = async (): Promise<unknown> =>
        this.client.session.call('adopt', {
          ino: await lostAndFound(this.client),
          name: `#${ino}`,
          orphan: ino,
          version,
        });
      this.faults.push({
        key,
        kind: 'orphan-inode',
        ino,
        detail: `no path leads to it; repair names it /${LOST_AND_FOUND}/#${ino}`,
        repair,
      });
    } else if (counts.nlink !== nlink || counts.entries !== entries) {
      const detail =
        counts.nlink === nlink
          ? `it counts ${entries} entries, and has ${counts.entries}`
          : `it counts ${nlink} links, and has ${counts.nlink}`;
      this.faults.push({
        key,
        kind: 'link-count',
        ino,
        detail,
        repair: () => this.client.session.call('setCounts', { ino, version, ...counts }),
      });
    }
  }

  /** Whether it is the lowest number in a ring of directories. */
  private leadsLoop(ino: number): boolean {
    const seen = new Set<number>();
    for (
      let at = this.nodes.get(ino)?.found.parent;
      at !== undefined && at >= ino && !seen.has(at);
      at = this.nodes.get(at)?.found.parent
    ) {
      if (at === ino) return true;
      seen.add(at);
    }
    return false;
  }
}

async function lastingFaults(client: Client): Promise<Fault[]> {
  const first = new Set((await new Pass(client).run()).faults.map(({ key }) => key));
  return first.size === 0 ? [] : (await new Pass(client).run()).faults.filter(({ key }) => first.has(key));
}

/** Checks that every name has an inode, every inode a path, and that the counts of links are right. */
export async function checkNames(client: Client, repair: boolean): Promise<Problem[]> {
  let faults = await lastingFaults(client);
  const problems: Problem[] = [];
  for (const { kind, ino, name, detail } of faults) {
    const path = await client.session.pathOf(ino);
    problems.push({
      kind,
      path: name === undefined ? path : `${path.replace(/\/$/, '')}/${fromByteString(name)}`,
      detail,
      repaired: false,
    });
  }
  for (let round = 0; repair && faults.length > 0 && round < MAX_REPAIR_ROUNDS; round++) {
    // Counts come last, since the other repairs change them.
    const structural = faults.filter(({ kind }) => kind !== 'link-count');
    for (const fault of structural.length > 0 ? structural : faults) await fault.repair();
    faults = await lastingFaults(client);
  }
  return problems.map((problem) => ({ ...problem, repaired: repair && faults.length === 0 }));
}

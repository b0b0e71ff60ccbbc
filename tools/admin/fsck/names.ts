// Checks the namespace: every name must have an inode, every inode must have a path, and link counts must be right.
import type { Client } from '../../../client-fuse/core/client.js';
import { entriesIn, scanInodes } from '../../../client-fuse/core/scan.js';
import { fromByteString } from '../../../wire/model/basics.js';
import { isDirectory, ROOT_INO } from '../../../wire/model/inode.js';
import { ensureLostAndFound, LOST_AND_FOUND } from '../../../daemons/keeper/lost-and-found.js';
import type { Problem } from './problem.js';

/** Repairing one fault may cause another, for example by changing a link count, so repairs take several passes. */
const MAX_REPAIR_PASSES = 4;

/** What an inode records about itself, beside what the directories say about it. */
interface ScannedInode {
  directory: boolean;
  version: number;
  nlink: number;
  entries: number;
  /** What was counted while the directories were listed. */
  found: { names: number; entries: number; subdirectories: number; parent?: number };
}

interface Fault extends Omit<Problem, 'path' | 'repaired'> {
  /** Two scans give a fault the same key only if its inode or name has not changed between them. */
  key: string;
  ino: number;
  name?: string;
  repair: () => Promise<unknown>;
}

/** One scan of the whole namespace. It is not a snapshot, so concurrent changes can look like faults. */
class NamespaceScan {
  readonly nodes = new Map<number, ScannedInode>();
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
    for (const [ino, node] of this.nodes) if (node.directory) await this.countEntries(ino, node);
    for (const [ino, node] of this.nodes) this.checkInode(ino, node);
    return this;
  }

  private async countEntries(ino: number, { found }: ScannedInode): Promise<void> {
    for await (const { name, ino: child } of entriesIn(this.client, ino)) {
      const node = this.nodes.get(child);
      found.entries++;
      if (node) {
        if (node.directory) found.subdirectories++;
        node.found.names++;
        node.found.parent = ino;
      } else {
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

  private checkInode(ino: number, { directory, version, nlink, entries, found }: ScannedInode): void {
    const key = `${ino}.${version}`;
    // A directory's links are its name, its own ".", and the ".." of each subdirectory.
    const counts = { nlink: directory ? 2 + found.subdirectories : found.names, entries: found.entries };
    if (ino !== ROOT_INO && nlink > 0 && (found.names === 0 || this.isLowestInCycle(ino))) {
      const repair = async (): Promise<unknown> =>
        this.client.session.call('adopt', {
          ino: await ensureLostAndFound(this.client),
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

  /**
   * Whether `ino` is in a cycle of directories, and has the lowest number in it. Such a cycle is unreachable from the
   * root, and this picks the one member that is reported and moved to /lost+found.
   */
  private isLowestInCycle(ino: number): boolean {
    const parentOf = (child: number): number | undefined => this.nodes.get(child)?.found.parent;
    const seen = new Set<number>();
    let ancestor = parentOf(ino);
    while (ancestor !== undefined && ancestor >= ino && !seen.has(ancestor)) {
      if (ancestor === ino) return true;
      seen.add(ancestor);
      ancestor = parentOf(ancestor);
    }
    return false;
  }
}

/** Returns only the faults that two scans in a row agree on, which rules out the effects of concurrent changes. */
async function findConfirmedFaults(client: Client): Promise<Fault[]> {
  const first = await new NamespaceScan(client).run();
  if (first.faults.length === 0) return [];
  const keys = new Set(first.faults.map(({ key }) => key));
  const second = await new NamespaceScan(client).run();
  return second.faults.filter(({ key }) => keys.has(key));
}

export async function checkNames(client: Client, repair: boolean): Promise<Problem[]> {
  let faults = await findConfirmedFaults(client);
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
  for (let pass = 0; repair && faults.length > 0 && pass < MAX_REPAIR_PASSES; pass++) {
    // Link counts are repaired last, because the other repairs change them.
    const structural = faults.filter(({ kind }) => kind !== 'link-count');
    for (const fault of structural.length > 0 ? structural : faults) await fault.repair();
    faults = await findConfirmedFaults(client);
  }
  return problems.map((problem) => ({ ...problem, repaired: repair && faults.length === 0 }));
}

import type { StoredObject } from '../../policy/layout/file-layout.js';
import type { RepairOptions, ServerHealth } from '../../policy/layout/redundancy.js';
import { addToKey } from '../../policy/numbers.js';
import { costsOf } from '../../policy/servers.js';
import type { ClusterLink } from '../../wire/cluster-link.js';

/** The fixed cost of copying one object, expressed in bytes. */
const OBJECT_OVERHEAD_BYTES = 64 << 10;
/** A server that is not in the view counts as very slow, so that it is chosen last. */
const UNKNOWN_BYTES_PER_SECOND = 1;

/** The load that healing one file puts on the servers, until `release`. */
export interface LoadShare {
  /** Adds the copying of one object to a server's load. */
  add(server: string, bytes: number): void;
  /** Picks the server for a new copy, and adds the copying to its load. */
  chooseTarget: RepairOptions['choose'];
  /** Puts the best copy to read from first. Intact copies come before damaged ones, and then the least busy first. */
  orderSources(sources: readonly StoredObject[], bytes: number): StoredObject[];
  release(): void;
}

/** Tracks the copying that each server has under way, so that healing keeps all servers equally busy. */
export class CopyLoad {
  private readonly bytesByServer = new Map<string, number>();

  constructor(private readonly link: ClusterLink) {}

  newShare(): LoadShare {
    const added: { server: string; bytes: number }[] = [];
    const add = (server: string, objectBytes: number): void => {
      const bytes = objectBytes + OBJECT_OVERHEAD_BYTES;
      added.push({ server, bytes });
      addToKey(this.bytesByServer, server, bytes);
    };
    return {
      add,
      chooseTarget: (candidates, bytes, replaced) => {
        const target = this.bestTarget(candidates, bytes, replaced);
        if (target) add(target.id, bytes);
        return target;
      },
      orderSources: (sources, bytes) => {
        const sorted = sources.toSorted(
          (a, b) => this.secondsWith(a.server, bytes) - this.secondsWith(b.server, bytes),
        );
        return [...sorted.filter(({ fault }) => fault === null), ...sorted.filter(({ fault }) => fault !== null)];
      },
      release: () => {
        for (const { server, bytes } of added.splice(0)) addToKey(this.bytesByServer, server, -bytes);
      },
    };
  }

  /**
   * A copy stays on the class of device of the server it `replaced` if it can, so that HDD data does not fill the SSDs.
   */
  private bestTarget(
    candidates: readonly ServerHealth[],
    bytes: number,
    replaced: string | undefined,
  ): ServerHealth | undefined {
    const classOf = (id: string): string | undefined => this.link.dataServer(id)?.class;
    const sameClass = replaced === undefined ? [] : candidates.filter(({ id }) => classOf(id) === classOf(replaced));
    const preferred = sameClass.length > 0 ? sameClass : candidates;
    const [best] = preferred.toSorted(
      (a, b) => this.secondsWith(a.id, bytes) - this.secondsWith(b.id, bytes) || b.freeBytes - a.freeBytes,
    );
    return best;
  }

  /** Estimates how long a server would need for its present load and one more object of `bytes`. */
  private secondsWith(id: string, bytes: number): number {
    const server = this.link.dataServer(id);
    const rate = server ? costsOf(server).write.sequential.bytesPerSecond : UNKNOWN_BYTES_PER_SECOND;
    return ((this.bytesByServer.get(id) ?? 0) + bytes + OBJECT_OVERHEAD_BYTES) / rate;
  }
}

import type { StoredObject } from '../../policy/file-layout.js';
import { addToKey } from '../../policy/numbers.js';
import type { RepairOptions, ServerHealth } from '../../policy/redundancy.js';
import { costsOf } from '../../policy/servers.js';
import type { ClusterLink } from '../../wire/cluster-link.js';

/** What a copy costs its servers beside its bytes. */
const OBJECT_BYTES = 64 << 10;

/** What one file's repair adds to the load, until `release`. */
export interface LoadShare {
  take(server: string, bytes: number): void;
  chooseTarget: RepairOptions['choose'];
  orderSources(sources: readonly StoredObject[], bytes: number): StoredObject[];
  release(): void;
}

/** The copying that each server has under way, so that a rebuild keeps them all equally busy. */
export class CopyLoad {
  private readonly bytes = new Map<string, number>();

  constructor(private readonly link: ClusterLink) {}

  share(): LoadShare {
    const taken: [string, number][] = [];
    const take = (server: string, bytes: number): void => {
      taken.push([server, bytes + OBJECT_BYTES]);
      addToKey(this.bytes, server, bytes + OBJECT_BYTES);
    };
    return {
      take,
      /** A copy stays on its class of device if it can, so that an HDD's data does not fill the SSDs. */
      chooseTarget: (
        candidates: readonly ServerHealth[],
        bytes: number,
        replaced: string | undefined,
      ): ServerHealth | undefined => {
        const classOf = (id: string | undefined): unknown => id !== undefined && this.link.dataServer(id)?.class;
        const alike = candidates.filter(({ id }) => classOf(id) === classOf(replaced));
        const ranked = (alike.length > 0 ? alike : [...candidates]).sort(
          (a, b) => this.secondsWith(a.id, bytes) - this.secondsWith(b.id, bytes) || b.freeBytes - a.freeBytes,
        );
        if (ranked[0]) take(ranked[0].id, bytes);
        return ranked[0];
      },
      /** The one to read from comes first: a sound one, and of those the one that will be free soonest. */
      orderSources: (sources: readonly StoredObject[], bytes: number): StoredObject[] =>
        sources.toSorted(
          (a, b) =>
            Number(a.fault !== null) - Number(b.fault !== null) ||
            this.secondsWith(a.server, bytes) - this.secondsWith(b.server, bytes),
        ),
      release: (): void => {
        for (const [server, bytes] of taken.splice(0)) addToKey(this.bytes, server, -bytes);
      },
    };
  }

  private secondsWith(id: string, bytes: number): number {
    const server = this.link.dataServer(id);
    const rate = server ? costsOf(server).write.sequential.bytesPerSecond : 1;
    return ((this.bytes.get(id) ?? 0) + bytes + OBJECT_BYTES) / rate;
  }
}

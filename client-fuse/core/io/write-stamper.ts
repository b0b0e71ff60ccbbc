import type { FileLayout, StoredObject } from '../../../policy/layout/file-layout.js';
import { largest } from '../../../policy/numbers.js';
import type { HeaderUpdate } from '../../../wire/calls/data.js';
import type { Attr, FileState } from '../../../wire/model/inode.js';
import { encodeLabel } from '../../../wire/model/label.js';

/** Writes share a version for this long, because each new version costs every object a write of its header. */
const VERSION_MS = 50;

/** What is computed only once for each state of the file. */
interface StateCache {
  state: FileState;
  degradedFrom: number;
  label?: Buffer;
}

export function labelOf({ mode, uid, gid }: Attr, { generation, layout }: FileState, epoch: number): Buffer {
  return encodeLabel({ epoch, generation, layout, mode, uid, gid });
}

/** Returns the earliest generation from which a stale copy needs the changed blocks recorded, or 0 if none does. */
function degradedFromOf({ objects }: FileLayout): number {
  const waiting = objects.filter(({ stale, missedFrom }) => stale && missedFrom > 0);
  return waiting.length > 0 ? Math.min(...waiting.map(({ missedFrom }) => missedFrom)) : 0;
}

/**
 * Produces the header fields that go with each change to a file's objects. The version lets a check recognize an
 * outdated copy. The label holds the file's layout, so that a restore can find the file from its objects alone.
 */
export class WriteStamper {
  /** The generation of the label that this client has last stored in each object, by object id. */
  private readonly labelled = new Map<number, number>();
  private cache: StateCache | undefined;
  private version = 0;
  private versionEndsAtMs = 0;

  constructor(
    private readonly attr: () => Attr,
    private readonly epoch: () => number,
  ) {}

  /**
   * Returns a function that gives the header fields of one change for each copy. All copies get the same version.
   * `fileEnd` is a size that the file is known to have at least, once the change is made.
   */
  forChange(state: FileState, fileEnd: number): (copy: StoredObject) => HeaderUpdate {
    if (this.cache?.state !== state) {
      this.cache = { state, degradedFrom: degradedFromOf(state.layout) };
      this.endVersion();
    }
    if (performance.now() > this.versionEndsAtMs) {
      // The wall clock puts the version above those of other clients, even the ones they have not reported yet.
      this.version = Math.max(
        Date.now(),
        this.version + 1,
        largest(state.layout.objects, ({ version }) => version + 1),
      );
      this.versionEndsAtMs = performance.now() + VERSION_MS;
    }
    const { cache, version } = this;
    const { trimSeq, generation } = state;
    return ({ id }) => {
      const label = this.labelled.get(id) === generation ? null : this.labelFor(cache);
      return { trimSeq, version, fileEnd, degradedFrom: cache.degradedFrom, label };
    };
  }

  /** Records that the object has stored this generation's label, so that later changes can leave it out. */
  recordLabelled({ id }: StoredObject, generation: number): void {
    this.labelled.set(id, generation);
  }

  /** Gives later writes a higher version, which distinguishes them from the writes that have been reported. */
  endVersion(): void {
    this.versionEndsAtMs = 0;
  }

  private labelFor(cache: StateCache): Buffer {
    cache.label ??= labelOf(this.attr(), cache.state, this.epoch());
    return cache.label;
  }
}

import { clientCalls } from '../../wire/calls/cluster.js';
import type { Connection } from '../../wire/connection.js';

/** Beyond this many files, a client counts as one that may have any file open. */
const MAX_RECORDED = 100_000;

interface Candidates {
  /** The files that the client last reported as open, or undefined if it may have any open. */
  reported: Set<number> | undefined;
  /** The files that it may have opened since it was last asked, and in the period before that. */
  recent: Set<number>;
  earlier: Set<number>;
  asking: boolean;
}

/**
 * Narrows down which clients may have a file open, so that freeing the file need not wait for the others. Nothing here
 * has to survive a failover: a client that this server knows nothing of may have any file open, until it has reported.
 */
export class Openers {
  /** By session. */
  private readonly candidates = new Map<string, Candidates>();

  /** Records that the session has opened the file, or has had a lease under which it could. */
  record(session: string, ino: number): void {
    const recent = this.candidates.get(session)?.recent;
    recent?.add(ino);
    if (recent && recent.size > MAX_RECORDED) this.forget(session);
  }

  /** The answer holds only for a file on which the session has no lease. */
  mayHaveOpen(session: string, ino: number): boolean {
    const known = this.candidates.get(session);
    return !known?.reported || known.reported.has(ino) || known.recent.has(ino) || known.earlier.has(ino);
  }

  /** Asks the client in the background which files it has open, unless nothing has changed since its last answer. */
  refresh(connection: Connection): void {
    const session = connection.peer;
    const known = this.candidates.get(session) ?? {
      reported: undefined,
      recent: new Set<number>(),
      earlier: new Set<number>(),
      asking: false,
    };
    if (known.asking || (known.reported && known.recent.size === 0)) return;
    this.candidates.set(session, known);
    known.earlier = known.recent;
    known.recent = new Set();
    known.asking = true;
    connection.call(clientCalls, 'openFiles', null).then(
      (open) => Object.assign(known, { reported: new Set(open), earlier: new Set(), asking: false }),
      // Without an answer, the earlier report and what has been recorded since still hold.
      () => Object.assign(known, { recent: new Set([...known.earlier, ...known.recent]), asking: false }),
    );
  }

  forget(session: string): void {
    this.candidates.delete(session);
  }

  /** Must be called when this server gains file sets, whose files were opened through another. */
  forgetAll(): void {
    this.candidates.clear();
  }
}

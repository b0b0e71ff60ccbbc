// A client with a cache of inodes. It drives `Holdings` as client-fuse/core/cache/leases.ts does.
import { Holdings, Term } from '../../../dist/policy/leases/holdings.js';
import { ACCESS, EXCLUSIVE, NONE, RECALLED, SHARED, TERM_MS } from '../../../dist/policy/leases/protocol.js';

const RETRY_MS = 100;
const RENEWAL_MS = 500;
const FLUSH_MS = 100;

export class Client {
  mounted = true;
  /** The terms of the open connections, by the server's id. */
  terms = new Map();
  #cache = new Map();
  /** The kind of change that is being delayed, by inode. */
  #delayed = new Map();
  /** For each inode whose delayed changes are being sent, the number of calls and the actions that wait for them. */
  #flushes = new Map();

  constructor(world, name) {
    Object.assign(this, { world, name, process: world.newProcess() });
    this.holdings = new Holdings(world.options.clientLimit);
    this.process.every(RENEWAL_MS, () => {
      if (this.mounted) for (const { id } of world.cluster.servers) this.#termWith(id);
    });
  }

  /** The highest level that the client would rely on right now. This holds for a frozen client too, which may wake. */
  usableLevel(ino) {
    const lease = this.holdings.covering(ino, ACCESS, Infinity);
    return this.#isValid(lease) ? lease.level : NONE;
  }

  /** Returns what a read at `level` would get from the cache right now, if anything. */
  cached(ino, level) {
    const inode = this.#cache.get(ino);
    return inode && this.#isValid(this.holdings.covering(ino, level, inode.version)) ? inode : undefined;
  }

  read(ino, level) {
    const inode = this.cached(ino, level);
    if (!inode) return this.#call({ ino, offer: SHARED });
    this.world.count(level === ACCESS ? 'accessHits' : 'sharedHits');
    this.world.checker.checkRead(this, ino, level, inode);
    this.#recordUse(ino);
  }

  /** `change` is 'access' or 'data'. Without an `offer`, the reply does not show the inode. */
  change(ino, change, offer, endsExclusive = false) {
    this.#call({ ino, change, offer, endsExclusive });
  }

  /** Delays the change if an exclusive lease allows that, and otherwise makes it at once and asks for one. */
  write(ino, change) {
    if (this.usableLevel(ino) < EXCLUSIVE) return this.change(ino, change, EXCLUSIVE);
    this.world.count('delayedChanges');
    this.#recordUse(ino);
    if (!this.#delayed.has(ino)) this.process.after(FLUSH_MS, () => this.#flush(ino));
    if (this.#delayed.get(ino) !== 'access') this.#delayed.set(ino, change);
  }

  unmount() {
    this.mounted = false;
    for (const { end } of this.terms.values()) end.call({ type: 'endSession' });
  }

  #isValid(lease) {
    return lease !== undefined && this.mounted && this.process.nowMs < lease.term.endMs;
  }

  #recordUse(ino) {
    const { term } = this.holdings.covering(ino, ACCESS, Infinity);
    if (term.extending) return;
    term.extending = true;
    this.process.after(Math.max(0, term.endMs - this.process.nowMs - TERM_MS / 2), () =>
      term.end.call({ type: 'extendTerm' }, () => (term.extending = false)),
    );
  }

  #flush(ino, serverId) {
    const change = this.#delayed.get(ino);
    if (!this.#delayed.delete(ino)) return;
    const flush = this.#flushes.get(ino) ?? { calls: 0, waiting: [] };
    this.#flushes.set(ino, flush);
    flush.calls++;
    const onDone = () => {
      if (--flush.calls > 0) return;
      this.#flushes.delete(ino);
      for (const action of flush.waiting) action();
    };
    this.#call({ ino, change, offer: EXCLUSIVE }, onDone, serverId);
  }

  /** The first attempt goes to the server of an exclusive lease, which may be in the middle of a handover. */
  #call(request, onDone, serverId = this.holdings.covering(request.ino, EXCLUSIVE, Infinity)?.term.serverId) {
    if (!this.mounted) return;
    const { ino, change, offer } = request;
    const { cluster, checker } = this.world;
    const retry = () => this.process.after(RETRY_MS, () => this.#call(request, onDone, cluster.ownerOf(ino)));
    const term = this.#termWith(serverId ?? cluster.ownerOf(ino));
    if (!term) return retry();
    term.end.call(request, (reply) => {
      if (!reply || reply.retry) return retry();
      const { inode } = reply;
      if (offer !== undefined && inode.version > (this.#cache.get(ino)?.version ?? 0)) this.#cache.set(ino, inode);
      if (change) checker.recordAcknowledged(ino, change, inode.version);
      onDone?.();
    });
  }

  /** A client has one connection to a server at a time, so it has dropped the old leases before it reports. */
  #termWith(serverId) {
    if (this.terms.has(serverId)) return this.terms.get(serverId);
    const end = this.world.cluster.connect(this, serverId);
    if (!end) return undefined;
    const term = Object.assign(new Term(), { end, serverId, extending: false });
    this.terms.set(serverId, term);
    end.onRider = (rider, askedAtMs) => this.#onRider(term, rider, askedAtMs);
    end.onCall = ({ inos }, reply) => this.#finishRecalls(inos, reply);
    end.onClose = () => {
      this.terms.delete(serverId);
      this.holdings.end(term);
      this.#cache.clear();
    };
    end.call({ type: 'renew' });
    return term;
  }

  #onRider(term, { termMs, notices }, askedAtMs) {
    const { world, holdings } = this;
    for (const notice of notices) {
      const sizeBefore = holdings.size;
      const isNew = notice[2] > 0 && !holdings.covering(notice[0], ACCESS, Infinity);
      const loss = holdings.apply(term, notice);
      if (isNew && holdings.size <= sizeBefore) world.count('forgottenLeases');
      if (loss?.from === EXCLUSIVE && notice[2] === RECALLED && this.#delayed.has(loss.ino)) {
        world.count('recalledChanges');
        this.#flush(loss.ino, term.serverId);
      }
    }
    if (askedAtMs !== undefined && termMs > 0)
      term.extend(world.breaks('termFromRequest') ? this.process.nowMs : askedAtMs, termMs);
    world.checker.checkClient(this);
  }

  #finishRecalls(inos, reply) {
    const flush = this.#flushes.get(inos[0]);
    if (inos.length === 0) reply({});
    else if (flush) flush.waiting.push(() => this.#finishRecalls(inos.slice(1), reply));
    else this.#finishRecalls(inos.slice(1), reply);
  }
}

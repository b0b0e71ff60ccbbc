// What the metadata servers share: the store, the membership and the placement of inodes.
import { MDS_LEASE_MS } from '../../../dist/mds/membership/heartbeat.js';
import { Connection } from './connection.js';
import { Server } from './server.js';

export class Cluster {
  /** The latest incarnation of each server, by its id. */
  servers = [];
  /** The time of the last heartbeat of each incarnation that is a member. */
  #members = new Map();
  /** For each inode, its `owner`, and during a handover also its `next` owner. */
  #placement;

  constructor(world) {
    const { servers } = world.options;
    this.world = world;
    this.store = world.inos.map(() => ({ version: 1, accessVersion: 1 }));
    this.#placement = world.inos.map((ino) => ({ owner: ino % servers, next: undefined }));
    for (let id = 0; id < servers; id++) this.#join(id, []);
  }

  ownerOf(ino) {
    const { owner, next } = this.#placement[ino];
    return next ?? owner;
  }

  isMember(server) {
    return this.#members.has(server);
  }

  /** Returns the client's end of a new connection, unless the server is down. */
  connect(client, id) {
    const server = this.servers[id];
    if (!server.process.alive || !this.isMember(server)) return undefined;
    const connection = new Connection(client.process, server.process, () => this.world.delayMs());
    server.accept(connection.serverEnd, client);
    return connection.clientEnd;
  }

  /** The eviction comes at the earliest moment at which the fastest clock would allow it. */
  recordHeartbeat(server) {
    const { scheduler } = this.world;
    const { nowMs } = scheduler;
    this.#members.set(server, nowMs);
    scheduler.after(MDS_LEASE_MS, () => {
      if (this.#members.get(server) === nowMs) this.#evict(server);
    });
  }

  /** Kills the server, and starts it again after `downMs`. It keeps its inodes unless it has been evicted by then. */
  restart(server, downMs) {
    if (!server.process.alive) return;
    const { world } = this;
    server.process.alive = false;
    this.#dropConnections(server);
    world.scheduler.after(downMs, () => {
      const restarted = this.#members.delete(server);
      if (restarted) world.count('restarts');
      this.#join(server.id, restarted ? world.sessions() : []);
    });
  }

  /** Starts an orderly handover of those of `inos` that are not part of one already. */
  handOver(inos, to) {
    for (const server of this.servers) {
      const moving = this.#inosOf(server.id).filter((ino) => inos.includes(ino) && this.ownerOf(ino) === server.id);
      if (server === to || moving.length === 0) continue;
      for (const ino of moving) this.#placement[ino].next = to.id;
      server.process.after(this.world.delayMs(), () => this.#release(server, moving));
    }
  }

  #release(server, inos) {
    server.handOver(inos, () => {
      this.world.count('handovers');
      for (const ino of inos) this.#assign(ino, this.ownerOf(ino));
    });
  }

  #join(id, sessions) {
    const server = new Server(this.world, id, sessions);
    this.servers[id] = server;
    this.recordHeartbeat(server);
    const inos = this.#inosOf(id);
    const leaving = inos.filter((ino) => this.ownerOf(ino) !== id);
    for (const ino of inos) server.adopt(ino);
    if (leaving.length > 0) this.#release(server, leaving);
  }

  #evict(server) {
    const heir = this.servers.find((other) => other !== server && other.process.alive && this.isMember(other));
    if (!heir) return;
    this.world.count('evictions');
    this.#members.delete(server);
    for (const ino of this.#inosOf(server.id)) this.#assign(ino, heir.id);
    // Clients hang up when they get the new view, which may take a while.
    this.world.scheduler.after(this.world.noticeMs(), () => this.#dropConnections(server));
  }

  #assign(ino, id) {
    this.#placement[ino] = { owner: id, next: undefined };
    const server = this.servers[id];
    if (this.isMember(server)) server.process.run(() => server.adopt(ino));
  }

  #inosOf(id) {
    return this.world.inos.filter((ino) => this.#placement[ino].owner === id);
  }

  #dropConnections(server) {
    for (const { end } of server.callers) end.connection.drop(() => this.world.noticeMs());
  }
}

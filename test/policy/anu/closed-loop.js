import { createMap, ownerOf } from '../../../dist/policy/anu/map.js';
import { tune } from '../../../dist/policy/anu/tuning.js';
import { Random } from '../../../dist/policy/random.js';

/** The index of the weight that covers `point` when the weights are laid end to end. */
function indexAt(weights, point) {
  let rest = point;
  return weights.findIndex((weight) => {
    rest -= weight;
    return rest < 0;
  });
}

/**
 * Simulates clients that wait for each answer, and pick a file set by weight for each request.
 * A server of speed 1 takes 10 ms for a request.
 */
export class ClosedLoop {
  constructor({ seed, speeds, weights, clients = 32 }) {
    this.random = new Random(seed);
    this.speeds = speeds;
    this.weights = weights ?? Array.from({ length: 50 }, () => 1 + 99 * this.random.next());
    this.names = this.weights.map((_, index) => `${seed}/${index}`);
    this.clients = clients;
    this.map = createMap(speeds.map((_, index) => String(index)));
  }

  owners() {
    return this.names.map((name) => Number(ownerOf(this.map, name)));
  }

  measure(seconds) {
    const demand = this.speeds.map(() => 0);
    for (const [index, owner] of this.owners().entries()) demand[owner] += this.weights[index];
    const total = demand.reduce((a, b) => a + b);
    const servers = this.speeds.map(() => ({ freeAt: 0, requests: 0, seconds: 0 }));
    const readyAt = Array(this.clients).fill(0);
    for (let now = 0; now < seconds; now = Math.min(...readyAt)) {
      const id = indexAt(demand, this.random.next() * total);
      const server = servers[id];
      server.freeAt = Math.max(now, server.freeAt) + 0.01 / this.speeds[id];
      server.requests++;
      server.seconds += server.freeAt - now;
      readyAt[readyAt.indexOf(now)] = server.freeAt;
    }
    return new Map(
      servers.map(({ requests, seconds }, id) => [String(id), { requests, meanLatencySeconds: seconds / requests }]),
    );
  }

  /** Returns the result of tuning for each period, with the number of file sets that moved at its end. */
  run(periods) {
    return Array.from({ length: periods }, () => {
      const before = this.owners();
      const result = tune(this.map, this.measure(2), this.state);
      this.map = result.map;
      this.state = result.state;
      return { ...result, moves: this.owners().filter((owner, index) => owner !== before[index]).length };
    });
  }
}

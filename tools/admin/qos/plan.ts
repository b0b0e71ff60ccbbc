import { required } from '../../../policy/assert.js';
import {
  allocate,
  shareOnServer,
  totalOf,
  type Allotment,
  type Resource,
  type Throughput,
} from '../../../policy/dam/allocation.js';
import { escapeControls, formatTable } from '../../cli/output.js';
import type { PlanInput } from './input.js';

export interface Plan {
  capacity: Throughput;
  expectedUsers: number;
  /**
   * There is one step for each user that arrives. `offered` is the paper's k/n, the fraction of each resource that the
   * first k of n users may use. `limitedBy` is the resource whose use reached that fraction.
   */
  steps: { arrival: string; offered: number; limitedBy: Resource; users: Allotment<string>[] }[];
  /** The allotments of the last step, divided among the servers. */
  servers: { id: string; users: (Throughput & { id: string })[] }[];
}

export function makePlan({ servers, users, expectedUsers = users.length }: PlanInput): Plan {
  const capacity = totalOf(servers);
  const steps = users.map((user, index): Plan['steps'][number] => {
    const allotments = allocate(servers, users.slice(0, index + 1), expectedUsers);
    const used = totalOf(allotments);
    const usedFraction = (resource: Resource): number =>
      capacity[resource] > 0 ? used[resource] / capacity[resource] : 0;
    const limitedBy = usedFraction('ssd') > usedFraction('hdd') ? 'ssd' : 'hdd';
    return { arrival: user.id, offered: (index + 1) / expectedUsers, limitedBy, users: allotments };
  });
  const finalAllotments = required(steps.at(-1), 'the step of the last user').users;
  return {
    capacity,
    expectedUsers,
    steps,
    servers: servers.map((server) => ({
      id: server.id,
      users: finalAllotments.map((user) => ({ id: user.id, ...shareOnServer(user, server, capacity) })),
    })),
  };
}

export function formatPlan({ capacity, expectedUsers, steps, servers }: Plan): string {
  const amount = (value: number): string => (value === 0 || value >= 10 ? value.toFixed(1) : value.toPrecision(3));
  const amounts = ({ hdd, ssd }: Throughput): string[] => [amount(hdd), amount(ssd)];
  const arrivals = steps.map(({ arrival, limitedBy, users }, index) => {
    const offer = `${index + 1}/${expectedUsers} of each resource is on offer, and ${limitedBy.toUpperCase()} runs out first`;
    const rows = users.map((user) => [
      user.id,
      ...amounts(user),
      user.dominant.toUpperCase(),
      `${(100 * user.dominantShare).toFixed(1)}%`,
    ]);
    return `User ${escapeControls(arrival)} arrives: ${offer}.\n${formatTable(['user', 'HDD', 'SSD', 'dominant', 'share'], rows)}`;
  });
  const split = servers.flatMap(({ id, users }) => users.map((user) => [id, user.id, ...amounts(user)]));
  return [
    `Capacity: HDD ${amount(capacity.hdd)}, SSD ${amount(capacity.ssd)}.`,
    ...arrivals,
    `On each server:\n${formatTable(['server', 'user', 'HDD', 'SSD'], split)}`,
  ].join('\n\n');
}

import { resolve } from 'node:path';
import { causeAndRemedy } from '../../../base/errno.js';
import { tryWithin } from '../../../base/timing.js';
import { findRunning } from '../../../daemons/process/processes.js';
import { directoryProblem } from '../../../dataserver/directory.js';
import { clusterCalls } from '../../../wire/calls/cluster.js';
import type { ClusterLink } from '../../../wire/cluster-link.js';
import type { ClusterConfig } from '../../../wire/config.js';
import { NOT_COUNTED, type Health, type HealthProblem } from '../../../wire/model/health.js';
import { findDataServer, findMember, type View } from '../../../wire/model/view.js';

/** A little more than the delegate allows itself. */
const VERDICT_MS = 1200;

export function unknownHealth(...problems: Omit<HealthProblem, 'severity'>[]): Health {
  return {
    state: 'error',
    problems: problems.map((problem) => ({ severity: 'error', ...problem })),
    files: NOT_COUNTED,
    countedSecondsAgo: null,
  };
}

export const NO_ANSWER = {
  what: 'no metadata server answers',
  remedy: 'start the cluster with "motley up"; if it is running, "motley doctor" says why it is silent',
};

/** The delegate's verdict. `view` is undefined if no metadata server has answered. */
export async function fetchHealth(link: ClusterLink, view: View | undefined, fresh: boolean): Promise<Health> {
  const delegate = view && findMember(view, view.delegate);
  if (!delegate) return unknownHealth(NO_ANSWER);
  const answer = await tryWithin(VERDICT_MS, link.members.get(delegate).call(clusterCalls, 'health', { fresh }));
  const silent = {
    what: `${delegate.id}, the metadata server that keeps count, does not answer`,
    remedy: 'ask again in a few seconds, when another has taken over',
  };
  return answer ?? unknownHealth(silent);
}

/** Adds why servers of this machine cannot start, which only this machine can see. They are down, so the state stays. */
export function withLocalCauses(health: Health, dir: string, config: ClusterConfig, view: View | undefined): Health {
  const down = config.dataServers.filter(
    ({ id, external }) => !external && !findRunning(dir, id) && !(view && findDataServer(view, id)?.refusal),
  );
  const causes = down.flatMap(({ id, dir: own }) => directoryProblem(resolve(dir, own), config.id, id) ?? []);
  const problems = causes.map((cause) => ({
    severity: 'warning' as const,
    ...causeAndRemedy(cause, 'mount its disk'),
  }));
  return health.state === 'ok' ? health : { ...health, problems: [...problems, ...health.problems] };
}

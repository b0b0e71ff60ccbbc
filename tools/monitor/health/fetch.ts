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

/** This is a little longer than the delegate's own time limit for assessing the health. */
const HEALTH_TIMEOUT_MS = 1200;

/** Builds the report for a cluster whose files could not be counted. Each problem becomes an error. */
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
  remedy: 'start the cluster with "motley up"; if it is running, "motley doctor" says why it is unresponsive',
};

/**
 * Fetches the delegate's health report. `view` is undefined if no metadata server has answered. With `fresh`, the
 * delegate counts the files again if that is quick. Otherwise it may reply with a recent count.
 */
export async function fetchHealth(link: ClusterLink, view: View | undefined, fresh: boolean): Promise<Health> {
  const delegate = view && findMember(view, view.delegate);
  if (!delegate) return unknownHealth(NO_ANSWER);
  const answer = await tryWithin(HEALTH_TIMEOUT_MS, link.members.get(delegate).call(clusterCalls, 'health', { fresh }));
  if (answer) return answer;
  return unknownHealth({
    what: `${delegate.id}, the metadata server that monitors the cluster's health, does not answer`,
    remedy: 'try again in a few seconds, when another server has taken over',
  });
}

/**
 * Adds the reasons why data servers of this machine cannot start, which the delegate cannot see. The report already
 * counts those servers as down, so its overall state does not change.
 */
export function withLocalDiskProblems(
  health: Health,
  dir: string,
  config: ClusterConfig,
  view: View | undefined,
): Health {
  const down = config.dataServers.filter(
    ({ id, external }) => !external && !findRunning(dir, id) && !(view && findDataServer(view, id)?.refusal),
  );
  const causes = down
    .map((server) => directoryProblem(resolve(dir, server.dir), config.id, server.id))
    .filter((cause) => cause !== undefined);
  const problems = causes.map((cause) => ({
    severity: 'warning' as const,
    ...causeAndRemedy(cause, 'mount its disk'),
  }));
  return health.state === 'ok' ? health : { ...health, problems: [...problems, ...health.problems] };
}

// A model of the energy that servers use. Nothing here is measured.

/** A server's power in each state, and the cost of changing state: the figures of Hu, Deng and Yang, §V-A. */
export const PAPER_POWER = {
  activeWatts: 60,
  idleWatts: 40.2,
  standbyWatts: 4,
  suspendJoules: 4,
  suspendSeconds: 1,
  resumeJoules: 519,
  resumeSeconds: 10,
};

/** Totals over all servers. The time spent in suspending and resuming is not part of any of the three times. */
export interface Usage {
  busySeconds: number;
  idleSeconds: number;
  standbySeconds: number;
  suspends: number;
  resumes: number;
}

export function joules(usage: Usage): number {
  return (
    usage.busySeconds * PAPER_POWER.activeWatts +
    usage.idleSeconds * PAPER_POWER.idleWatts +
    usage.standbySeconds * PAPER_POWER.standbyWatts +
    usage.suspends * PAPER_POWER.suspendJoules +
    usage.resumes * PAPER_POWER.resumeJoules
  );
}

/** The energy that the same work in the same time would have taken if no server had gone to standby. */
export function allOnJoules(usage: Usage): number {
  const changingSeconds = usage.suspends * PAPER_POWER.suspendSeconds + usage.resumes * PAPER_POWER.resumeSeconds;
  return (
    usage.busySeconds * PAPER_POWER.activeWatts +
    (usage.idleSeconds + usage.standbySeconds + changingSeconds) * PAPER_POWER.idleWatts
  );
}

/** A server's power in each state, and the cost of changing state. */
export interface PowerModel {
  activeWatts: number;
  idleWatts: number;
  standbyWatts: number;
  suspendJoules: number;
  suspendSeconds: number;
  resumeJoules: number;
  resumeSeconds: number;
}

/** The figures of Hu, Deng and Yang, §V-A. */
export const PAPER_POWER: PowerModel = {
  activeWatts: 60,
  idleWatts: 40.2,
  standbyWatts: 4,
  suspendJoules: 4,
  suspendSeconds: 1,
  resumeJoules: 519,
  resumeSeconds: 10,
};

/** Summed over servers. The time that suspending and resuming take is in none of the three times. */
export interface Usage {
  busySeconds: number;
  idleSeconds: number;
  standbySeconds: number;
  suspends: number;
  resumes: number;
}

export function joules(usage: Usage, power: PowerModel = PAPER_POWER): number {
  return (
    usage.busySeconds * power.activeWatts +
    usage.idleSeconds * power.idleWatts +
    usage.standbySeconds * power.standbyWatts +
    usage.suspends * power.suspendJoules +
    usage.resumes * power.resumeJoules
  );
}

/** What the same work in the same time would have taken with no server in standby. */
export function allOnJoules(usage: Usage, power: PowerModel = PAPER_POWER): number {
  const changingSeconds = usage.suspends * power.suspendSeconds + usage.resumes * power.resumeSeconds;
  return (
    usage.busySeconds * power.activeWatts +
    (usage.idleSeconds + usage.standbySeconds + changingSeconds) * power.idleWatts
  );
}

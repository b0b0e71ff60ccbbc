// Simulated time, and the processes that run in it.

/** Runs events in the order of their times, and those of equal times in the order in which they were added. */
export class Scheduler {
  nowMs = 0;
  /** The next event is the last one. */
  #events = [];

  at(atMs, run) {
    const events = this.#events;
    let index = events.length;
    while (index > 0 && events[index - 1].atMs <= atMs) index--;
    events.splice(index, 0, { atMs, run });
  }

  after(delayMs, run) {
    this.at(this.nowMs + delayMs, run);
  }

  runFor(lengthMs) {
    const endMs = this.nowMs + lengthMs;
    while (this.#events.at(-1)?.atMs <= endMs) {
      const { atMs, run } = this.#events.pop();
      this.nowMs = atMs;
      run();
    }
    this.nowMs = endMs;
  }
}

/** Timers fire this much late, so that rounding cannot make one fire early. */
const TIMER_SLACK_MS = 0.001;

/** A process with a clock of its own, which goes on while the process is frozen. */
export class Process {
  alive = true;
  #backlog;

  /** The clock runs slow by up to `drift`. Both extremes are common, because they are the hardest cases. */
  constructor(scheduler, random, drift) {
    this.scheduler = scheduler;
    this.rate = 1 - drift * [0, 1, random.next()][random.below(3)];
    this.offsetMs = random.below(1e6);
  }

  get nowMs() {
    return this.offsetMs + this.rate * this.scheduler.nowMs;
  }

  run(action) {
    if (this.#backlog) this.#backlog.push(action);
    else if (this.alive) action();
  }

  after(delayMs, action) {
    this.scheduler.after(delayMs / this.rate + TIMER_SLACK_MS, () => this.run(action));
  }

  every(periodMs, action) {
    this.after(periodMs, () => {
      action();
      this.every(periodMs, action);
    });
  }

  freeze(lengthMs) {
    if (this.#backlog) return;
    const backlog = (this.#backlog = []);
    this.scheduler.after(lengthMs, () => {
      this.#backlog = undefined;
      for (const action of backlog) this.run(action);
    });
  }
}

// A model of wire/connection.ts: calls in both directions, in order, with riders.

class End {
  closed = false;
  /** The owner of the end sets these four. */
  onCall;
  onClose;
  takeRider;
  onRider;
  #calls = new Set();
  #lastArrivalMs = 0;

  constructor(connection, process) {
    this.connection = connection;
    this.process = process;
  }

  /** `onReply` gets undefined if the connection closes first. */
  call(request, onReply = () => {}) {
    if (this.closed) return onReply(undefined);
    const call = { askedAtMs: this.process.nowMs, onReply };
    this.#calls.add(call);
    const reply = (result) =>
      this.other.#send(true, call.askedAtMs, () => {
        this.#calls.delete(call);
        onReply(result);
      });
    this.#send(false, undefined, () => this.other.onCall(request, reply));
  }

  close() {
    if (this.closed) return;
    this.closed = true;
    this.onClose();
    for (const { onReply } of this.#calls) onReply(undefined);
  }

  #send(inReply, askedAtMs, deliver) {
    if (this.closed) return;
    const { connection, other, process } = this;
    const rider = this.takeRider?.(inReply);
    this.#lastArrivalMs = Math.max(this.#lastArrivalMs, process.scheduler.nowMs + connection.delayMs());
    process.scheduler.at(this.#lastArrivalMs, () => {
      if (connection.dropped) return;
      other.process.run(() => {
        if (other.closed) return;
        if (rider) other.onRider(rider, askedAtMs);
        deliver();
      });
    });
  }
}

export class Connection {
  dropped = false;

  constructor(client, server, delayMs) {
    this.delayMs = delayMs;
    this.clientEnd = new End(this, client);
    this.serverEnd = new End(this, server);
    this.clientEnd.other = this.serverEnd;
    this.serverEnd.other = this.clientEnd;
  }

  /** Loses every message that has not arrived. Each end closes after its own `noticeMs()`. */
  drop(noticeMs) {
    if (this.dropped) return;
    this.dropped = true;
    for (const end of [this.clientEnd, this.serverEnd])
      end.process.scheduler.after(noticeMs(), () => end.process.run(() => end.close()));
  }
}

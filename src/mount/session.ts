/**
 * The conversation with the kernel, over any channel. A request that takes long is put aside at each
 * pause, so that the others go on, and its caller can give up.
 */
import { constants } from "node:os";
import { viewOf } from "../base/bytes.ts";
import type { Steps } from "../base/resumable.ts";
import type { Task } from "../base/task.ts";
import {
  batchForgetIn,
  forgetIn,
  forgetOne,
  inHeader,
  interruptIn,
  Opcode,
  outHeader,
} from "./protocol.ts";
import { answer, MalformedRequest, Request, type Reply, type Served } from "./requests.ts";

/** How long to wait for a request: with nothing else to do, and before going on with long ones. */
const IDLE_WAIT_MS = 200;
const BUSY_WAIT_MS = 1;
const UNANSWERED: readonly number[] = [Opcode.FORGET, Opcode.BATCH_FORGET, Opcode.INTERRUPT];

export interface Channel {
  /** One request, which lasts until the next call. Undefined if none comes in time. */
  receive(milliseconds: number): Buffer | "unmounted" | undefined;
  /** One reply. It is done with the bytes when it returns. */
  send(parts: readonly Uint8Array[]): void;
}

export class Session {
  /** By their ids, the requests that are under way, in the order of their next turns. */
  private readonly pending = new Map<bigint, Steps<Reply>>();
  private readonly header = new Uint8Array(outHeader.byteLength);

  constructor(
    private readonly channel: Channel,
    private readonly served: Served,
  ) {}

  /** Until the filesystem is unmounted, or the task is aborted. New and long requests take turns. */
  async run(task: Task): Promise<void> {
    const { channel, pending } = this;
    for (;;) {
      do {
        const request = channel.receive(pending.size > 0 ? BUSY_WAIT_MS : IDLE_WAIT_MS);
        if (request === "unmounted") return;
        if (request === undefined) break;
        this.take(request);
      } while (!task.due);
      await task.pause();
      if (this.resume()) await task.pause();
    }
  }

  /** Answers a request, or begins to. */
  take(bytes: Buffer): void {
    if (bytes.length < inHeader.byteLength) return;
    const view = viewOf(bytes);
    const unique = inHeader.unique.read(view, 0);
    const request = new Request(
      inHeader.opcode.get(view, 0),
      inHeader.nodeid.read(view, 0),
      // A copy, since it may be answered after others have been read.
      Buffer.from(bytes.subarray(inHeader.byteLength)),
    );
    if (!UNANSWERED.includes(request.opcode)) {
      return this.advance(unique, answer(this.served, request));
    }
    try {
      this.notice(request);
    } catch (error) {
      if (!(error instanceof MalformedRequest)) this.served.onFault(error);
    }
  }

  /** Gives the long request that has waited longest a turn. False if there is none. */
  resume(): boolean {
    const [next] = this.pending;
    if (next) this.advance(...next);
    return next !== undefined;
  }

  private notice(request: Request): void {
    const { nodes } = this.served.files;
    if (request.opcode === Opcode.FORGET) {
      nodes.forget(request.node, Number(request.fields(forgetIn).lookups));
    } else if (request.opcode === Opcode.INTERRUPT) {
      const { unique } = request.fields(interruptIn);
      if (this.pending.delete(unique)) this.reply(unique, "EINTR");
    } else {
      const { count } = request.fields(batchForgetIn);
      for (let index = 0; index < count; index++) {
        const at = batchForgetIn.byteLength + index * forgetOne.byteLength;
        const { nodeid, lookups } = request.fields(forgetOne, at);
        nodes.forget(nodeid, Number(lookups));
      }
    }
  }

  private advance(unique: bigint, work: Steps<Reply>): void {
    this.pending.delete(unique);
    try {
      const step = work.next();
      if (step.done) this.reply(unique, step.value);
      else this.pending.set(unique, work);
    } catch (error) {
      this.reply(unique, error instanceof MalformedRequest ? "EINVAL" : "EIO");
      if (!(error instanceof MalformedRequest)) this.served.onFault(error);
    }
  }

  private reply(unique: bigint, reply: Reply): void {
    const { header } = this;
    const hasFailed = typeof reply === "string";
    outHeader.write(viewOf(header), 0, {
      length: header.length + (hasFailed ? 0 : reply.length),
      error: hasFailed ? -constants.errno[reply] : 0,
      unique,
    });
    this.channel.send(hasFailed ? [header] : [header, reply]);
  }
}

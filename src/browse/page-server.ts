/** Starts the server's thread, and answers its calls on this one. */
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { workerScript } from "../base/own-files.ts";
import { errorCode, StartError } from "../base/start-error.ts";
import { LookupError } from "../inspect/inspection.ts";
import type { Call, FromServer, ServerSettings, ToServer } from "./messages.ts";
import type { Status } from "./protocol.ts";
import { describeFailure } from "./session/job.ts";

const SECRET_BYTES = 16;
const LISTEN_FAILURES: Record<string, string> = {
  EADDRINUSE: "another program has it",
  EACCES: "permission denied",
};

export class PageServer {
  /** With the token. */
  readonly address: string;
  /** Rejects if the thread fails. */
  readonly ended: Promise<unknown>;
  /** Calls wait until this has been called. */
  answerWith!: (answer: Call) => void;

  private constructor(
    private readonly worker: Worker,
    readonly port: number,
    token: string,
  ) {
    this.address = `http://127.0.0.1:${port}/${token}/`;
    this.ended = once(worker, "exit");
    const answer = new Promise<Call>((resolve) => (this.answerWith = resolve));
    worker.on("message", async (message: FromServer) => {
      if (message.kind === "call") this.post(await replyTo(message, await answer));
    });
  }

  /** Port 0 is any that is free. */
  static async start(port: number): Promise<PageServer> {
    const settings: ServerSettings = { port, token: newSecret() };
    const options = { workerData: settings, execArgv: [] };
    const worker = new Worker(workerScript("browse-server"), options);
    try {
      const [listening] = await once(worker, "message");
      return new PageServer(worker, listening.port, settings.token);
    } catch (error) {
      const reason = LISTEN_FAILURES[errorCode(error) ?? ""];
      if (!reason) throw error;
      throw new StartError(`cannot listen on port ${port}: ${reason}; choose another with --port`);
    }
  }

  /** An address that leads to the page once. Other users can read a browser's command line. */
  issueTicket(): string {
    const ticket = newSecret();
    this.post({ kind: "ticket", ticket });
    return new URL(`/${ticket}`, this.address).href;
  }

  /** It gets to the page even while this thread is busy. */
  publish(status: Status): void {
    this.post({ kind: "status", status });
  }

  /** The last status still goes out. */
  async close(): Promise<void> {
    this.post({ kind: "end" });
    await this.ended;
  }

  private post(message: ToServer): void {
    this.worker.postMessage(message);
  }
}

function newSecret(): string {
  return randomBytes(SECRET_BYTES).toString("hex");
}

async function replyTo(
  { id, name, input }: Extract<FromServer, { kind: "call" }>,
  answer: Call,
): Promise<ToServer> {
  try {
    return { kind: "answer", id, answer: await answer(name, input as never) };
  } catch (error) {
    const code = error instanceof LookupError ? 404 : error instanceof StartError ? 409 : 500;
    return { kind: "failure", id, code, message: describeFailure(error) };
  }
}

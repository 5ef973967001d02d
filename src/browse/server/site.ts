/** Answers HTTP. It reads no device: what it does not know itself, it asks of the main thread. */
import type { IncomingMessage, ServerResponse } from "node:http";
import { readOwnFile } from "../../base/own-files.ts";
import type { Call } from "../messages.ts";
import type { Status } from "../protocol.ts";
import { sendContent } from "./content.ts";
import { isSecret, PAGE_POLICY, Refusal, refuseStrangers, SAFE_HEADERS } from "./guards.ts";
import { inputOf, isQuestion } from "./questions.ts";

/** By their addresses: the files that scripts/build.js puts beside this one. */
const ASSETS = new Map([
  ["", { file: "browse-page.html", type: "text/html; charset=utf-8" }],
  ["page.js", { file: "browse-page.js", type: "text/javascript; charset=utf-8" }],
  ["page.css", { file: "browse-page.css", type: "text/css; charset=utf-8" }],
  ["icon.svg", { file: "browse-page.svg", type: "image/svg+xml" }],
]);

/** Long enough for a browser to start. */
const TICKET_LIFE_MS = 120_000;

export class Site {
  /** The open pages, each with the last event that it was sent. */
  private readonly listeners = new Map<ServerResponse, string>();
  private lastEvent = "";
  private ticket: string | undefined;

  constructor(
    private readonly token: string,
    private readonly call: Call,
  ) {}

  accept(ticket: string): void {
    this.ticket = ticket;
    setTimeout(() => (this.ticket = undefined), TICKET_LIFE_MS).unref();
  }

  publish(status: Status): void {
    this.lastEvent = `data: ${JSON.stringify(status)}\n\n`;
    for (const listener of this.listeners.keys()) this.update(listener);
  }

  async serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    for (const [name, value] of Object.entries(SAFE_HEADERS)) response.setHeader(name, value);
    try {
      refuseStrangers(request, request.socket.localPort!);
      await this.route(request, response);
    } catch (error) {
      if (response.headersSent) return void response.destroy();
      const isRefusal = error instanceof Refusal;
      response.writeHead(isRefusal ? error.code : 500, {
        "Content-Type": "text/plain; charset=utf-8",
      });
      response.end(isRefusal ? error.message : `internal error: ${String(error)}`);
    }
  }

  private async route(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const [, secret = "", name, query] =
      /^\/([^/?]*)(?:\/([^?]*))?(?:\?(.*))?$/.exec(request.url ?? "") ?? [];
    const { token, ticket } = this;
    const isTicket = ticket !== undefined && isSecret(secret, ticket);
    if (isTicket) this.ticket = undefined;
    if (!isTicket && !isSecret(secret, token)) {
      throw new Refusal(403, "Open the whole address that btrfs-doctor browse has printed.");
    }
    if (isTicket || name === undefined) {
      return void response.writeHead(303, { Location: `/${token}/` }).end();
    }

    const question = name.replace(/^ask\//, "");
    if (question !== name && isQuestion(question)) {
      allow(request, response, "POST");
      const answer = await this.call(question, await inputOf(question, request));
      response.writeHead(200, { "Content-Type": "application/json" });
      return void response.end(JSON.stringify(answer));
    }
    allow(request, response, "GET", "HEAD");
    if (name === "status") return this.listen(response);
    if (name === "content" || name === "download") {
      const fields = new URLSearchParams(query);
      const location = { path: fields.get("path") ?? "", deleted: fields.has("deleted") };
      return sendContent(this.call, location, name === "download", request, response);
    }
    const asset = ASSETS.get(name);
    if (!asset) throw new Refusal(404, "There is no such page.");
    const bytes = readOwnFile(asset.file);
    if (name === "") response.setHeader("Content-Security-Policy", PAGE_POLICY);
    response.writeHead(200, { "Content-Type": asset.type }).end(bytes);
  }

  /** Server-sent events. */
  private listen(response: ServerResponse): void {
    response.writeHead(200, { "Content-Type": "text/event-stream" }).flushHeaders();
    this.listeners.set(response, "");
    this.update(response);
    response.on("drain", () => this.update(response));
    response.on("close", () => this.listeners.delete(response));
  }

  /** A page that falls behind gets only the latest. */
  private update(listener: ServerResponse): void {
    if (listener.writableNeedDrain || this.listeners.get(listener) === this.lastEvent) return;
    this.listeners.set(listener, this.lastEvent);
    listener.write(this.lastEvent);
  }
}

function allow(request: IncomingMessage, response: ServerResponse, ...methods: string[]): void {
  if (methods.includes(request.method ?? "")) return;
  response.setHeader("Allow", methods.join(", "));
  throw new Refusal(405, `This takes ${methods.join(" or ")}.`);
}

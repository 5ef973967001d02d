/** The server's thread. A disk can keep the main one waiting for minutes, and the page must not. */
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { parentPort, workerData } from "node:worker_threads";
import { MIB } from "../../base/numbers.ts";
import type { Call, FromServer, ServerSettings, ToServer } from "../messages.ts";
import { Refusal } from "./guards.ts";
import { Site } from "./site.ts";

/** An address can hold the longest path, with each byte escaped. */
const LONGEST_HEADERS = MIB;

const settings: ServerSettings = workerData;
const waiting = new Map<number, { resolve(answer: never): void; reject(error: Error): void }>();
let lastId = 0;

function post(message: FromServer): void {
  parentPort!.postMessage(message);
}

const call: Call = (name, input) =>
  new Promise((resolve, reject) => {
    waiting.set(++lastId, { resolve, reject });
    post({ kind: "call", id: lastId, name, input });
  });

const site = new Site(settings.token, call);

parentPort!.on("message", (message: ToServer) => {
  if (message.kind === "ticket") return site.accept(message.ticket);
  if (message.kind === "status") return site.publish(message.status);
  if (message.kind === "end") return void setImmediate(end);
  const caller = waiting.get(message.id)!;
  waiting.delete(message.id);
  if (message.kind === "answer") caller.resolve(message.answer as never);
  else caller.reject(new Refusal(message.code, message.message));
});

const server = createServer({ maxHeaderSize: LONGEST_HEADERS }, (request, response) =>
  site.serve(request, response),
);
server.listen(settings.port, "127.0.0.1", () =>
  post({ kind: "listening", port: (server.address() as AddressInfo).port }),
);

/** Nothing is then left to keep the thread alive. */
function end(): void {
  server.close().closeAllConnections();
  parentPort!.close();
}

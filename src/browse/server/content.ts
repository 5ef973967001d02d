/** A file's bytes, to look at or to keep. */
import type { IncomingMessage, ServerResponse } from "node:http";
import { pipeline } from "node:stream/promises";
import { fromText, percentEncode } from "../../base/byte-string.ts";
import { MIB } from "../../base/numbers.ts";
import type { Call } from "../messages.ts";
import type { FileStatus, Location, Range } from "../protocol.ts";
import { Refusal } from "./guards.ts";

const PIECE_SIZE = MIB;
const BYTES = "application/octet-stream";
/** From mild to grave. The others promise no less than "intact" does. */
const FLAWS: readonly FileStatus[] = ["unverified", "damaged", "lost"];

/**
 * A download's name tells what is wrong with the file. If a large one proves worse than its name
 * says, the download breaks off, and the next one has the right name. A player goes on, while the
 * page draws the damage.
 */
export async function sendContent(
  call: Call,
  location: Location,
  isDownload: boolean,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  const file = await call("file", location);
  if (file.kind !== "file") throw new Refusal(404, "That is not a file with content.");
  // A download is never taken up again, since its second half could be of another status.
  const range = isDownload ? undefined : rangeIn(request.headers.range, file.size);
  if (range === "unsatisfiable") {
    response.setHeader("Content-Range", `bytes */${file.size}`);
    throw new Refusal(416, "The file has no such bytes.");
  }
  const [first, last] = range ?? [0, file.size];
  const isMedia = !isDownload && /^(image|audio|video)\//.test(file.mediaType ?? "");
  response.writeHead(range ? 206 : 200, {
    "Content-Type": isMedia ? file.mediaType : BYTES,
    "Content-Length": last - first,
    "Content-Disposition": dispositionOf(isMedia ? "inline" : "attachment", file.downloadName),
    "Accept-Ranges": isDownload ? "none" : "bytes",
    "Btrfs-Doctor-Status": file.status,
    ...(range && { "Content-Range": `bytes ${first}-${last - 1}/${file.size}` }),
  });
  // "Save as" on a picture or a film is a download too, and asks for no range.
  const isPlayer = isMedia && range !== undefined;
  if (request.method === "HEAD") return void response.end();

  async function* pieces(): AsyncGenerator<Uint8Array> {
    for (let start = first; start < last; start += PIECE_SIZE) {
      const end = Math.min(start + PIECE_SIZE, last);
      const { bytes, status } = await call("bytes", { ...location, start, end });
      if (!isPlayer && FLAWS.indexOf(status) > FLAWS.indexOf(file.status)) {
        throw new Refusal(409, `The file has turned out to be ${status}.`);
      }
      yield bytes;
    }
  }
  await pipeline(pieces, response);
}

/** Undefined asks for all. Several ranges and other units may be ignored, and are. */
function rangeIn(header: string | undefined, size: number): Range | "unsatisfiable" | undefined {
  const [, from, to] = /^bytes=(\d*)-(\d*)$/.exec(header ?? "") ?? [];
  if ((!from && !to) || (from && to && Number(to) < Number(from))) return undefined;
  const start = from ? Number(from) : Math.max(size - Number(to), 0);
  const end = from && to ? Math.min(Number(to) + 1, size) : size;
  return start < end ? [start, end] : "unsatisfiable";
}

/** RFC 6266. Nothing of the name is left that could end a value or a line. */
function dispositionOf(type: string, name: string): string {
  const plain = name.replace(/[^\w .()-]/g, "_");
  const encoded = percentEncode(fromText(name), /[^\w.-]/g);
  return `${type}; filename="${plain}"; filename*=UTF-8''${encoded}`;
}

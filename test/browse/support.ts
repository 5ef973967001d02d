import { once } from "node:events";
import { request } from "node:http";
import { expect, onTestFinished } from "vitest";
import { startBrowse } from "../../scripts/browsing.ts";
import { fileExtent } from "../../src/ondisk/file-items.ts";
import { KeyType } from "../../src/ondisk/key.ts";
import { sample } from "../support/sample.ts";

export const SUMMER = "home/Photos/Summer";
export const LAKE = `${SUMMER}/lake.png`;
export const RECORDING = "home/Music/recording.wav";
export const DIARY = "home/Letters/diary.txt";
export const ORDER = { excluded: [], snapshots: false, overwrite: false, folder: "out" };

/** Zeros one sector of a file's extent, by default the second of the first. */
export function wipe(image, path, { sector = 1, extent = 0 } = {}) {
  const { view, at } = image.itemsOf(path, KeyType.EXTENT_DATA).at(extent);
  const start = fileExtent.diskBytenr.get(view, at) + fileExtent.offset.get(view, at);
  return image.writeLogical(start + sector * 4096, new Uint8Array(4096));
}

/** The album, with a damaged picture of which the snapshots have an older version. */
export async function damagedAlbum() {
  return wipe(await sample("album"), LAKE);
}

/** Runs `browse` until the test ends, and speaks to it without a browser. */
export async function browse(image, flags = ["--no-open"], env = {}, input = "") {
  const options = { cwd: image.folder, env: { ...process.env, ...env }, input };
  const served = await startBrowse([...flags, ...image.paths], options);
  onTestFinished(async () => expect(await served.stop()).not.toMatch(/internal error|\n\s+at /));
  const { port, pathname } = new URL(served.address);

  /** `path` is sent as it is, and after the token unless it starts with a slash. */
  async function open(path, { body, ...rest } = {}) {
    const target = { host: "127.0.0.1", port, path: path[0] === "/" ? path : pathname + path };
    const [response] = await once(request({ ...target, ...rest }).end(body), "response");
    return response;
  }
  async function send(path, options) {
    const response = await open(path, options);
    const bytes = Buffer.concat(await response.toArray());
    return { code: response.statusCode, headers: response.headers, bytes, text: String(bytes) };
  }
  function post(name, input, headers = {}) {
    const all = { "Content-Type": "application/json", ...headers };
    return send(`ask/${name}`, { method: "POST", headers: all, body: JSON.stringify(input) });
  }
  async function ask(name, input = {}) {
    const { code, text } = await post(name, { deleted: false, start: 0, count: 100, ...input });
    expect(code, text).toBe(200);
    return JSON.parse(text);
  }
  /** The first status that passes a test. */
  async function until(holds) {
    let rest = "";
    for await (const text of (await open("status")).setEncoding("utf8")) {
      const events = (rest + text).split("\n\n");
      rest = events.pop();
      const status = events.map((event) => JSON.parse(event.slice("data: ".length))).find(holds);
      if (status) return status;
    }
    throw new Error("the server has ended");
  }
  /** Starts a job, and gives its last status. */
  async function run(name, input, field = name) {
    const id = await ask(name, input);
    const isOver = (job) => job?.id === id && !["running", "stopping"].includes(job.state);
    return (await until((status) => isOver(status[field])))[field];
  }
  const checked = () => until(({ checksDone }) => checksDone > 0);
  return { ...served, port, pathname, send, post, ask, until, run, checked };
}

export function addressOf(use, path) {
  return `${use}?path=${encodeURIComponent(path)}`;
}

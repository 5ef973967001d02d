/** Runs `browse` and a browser, for the screenshot, the tests and the benchmark. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";
import type { Browser } from "playwright-core";

const launcher = fileURLToPath(new URL("../bin/btrfs-doctor.js", import.meta.url));

/** Without these, Chromium calls home. */
const OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"];

/** From the variable CHROMIUM, or else from the PATH. */
export const chromiumPath: string | undefined =
  process.env.CHROMIUM ??
  (process.env.PATH ?? "")
    .split(delimiter)
    .flatMap((folder) => ["chromium", "chromium-browser"].map((name) => join(folder, name)))
    .find(existsSync);

export async function startChromium(): Promise<Browser> {
  if (!chromiumPath) throw new Error("This needs chromium on the PATH, or its path in CHROMIUM");
  const { chromium } = await import("playwright-core");
  return chromium.launch({ executablePath: chromiumPath, args: [...OFFLINE, "--disable-gpu"] });
}

export interface Served {
  readonly address: string;
  /** Presses Ctrl-C, and gives all that went to stderr. */
  stop(): Promise<string>;
}

export async function startBrowse(
  words: readonly string[],
  options: { cwd?: string; env?: NodeJS.ProcessEnv; input?: string | Uint8Array } = {},
): Promise<Served> {
  const child = spawn(process.execPath, [launcher, "browse", ...words], options);
  child.stdin.end(options.input);
  let stderr = "";
  child.stderr.on("data", (text) => (stderr += text));
  const closed = once(child, "close");
  const [line] = await Promise.race([once(child.stdout, "data"), closed.then(() => [])]);
  if (!line) throw new Error(`browse has ended: ${stderr}`);
  const stop = async (): Promise<string> => {
    child.kill("SIGINT");
    await closed;
    return stderr;
  };
  return { address: String(line).trim(), stop };
}

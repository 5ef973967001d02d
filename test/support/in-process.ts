/** Runs commands without starting a process, for the tests that run hundreds. Import it first. */
import { expect, vi } from "vitest";
import { main } from "../../src/commands/main.ts";

const streams = vi.hoisted(() => ({ stdout: [], stderr: "" }));

vi.mock("../../src/commands/terminal/terminal.ts", async (original) => ({
  ...(await original()),
  print: (line = "") => void streams.stdout.push(Buffer.from(`${line}\n`)),
  printBytes: (bytes) => void streams.stdout.push(Buffer.from(bytes)),
  say: (line) => void (streams.stderr += `${line}\n`),
  sayLast: (line) => void (streams.stderr += `${line}\n`),
  warn: (line) => void (streams.stderr += `warning: ${line}\n`),
}));

/** `command` is split at spaces, and the other words are taken as they are. */
export async function ask(command, ...words) {
  Object.assign(streams, { stdout: [], stderr: "" });
  const status = await main([...command.split(" "), ...words.flat().map(String)]);
  const bytes = Buffer.concat(streams.stdout);
  expect(streams.stderr).not.toContain("internal error");
  return { status, stdout: bytes.toString(), bytes, stderr: streams.stderr };
}

export async function askJson(command, ...words) {
  return JSON.parse((await ask(`${command} --format json`, ...words)).stdout);
}

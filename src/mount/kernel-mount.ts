/** Attaching a FUSE filesystem to a folder, as root or through fusermount3, and taking it away again. */
import { spawn, spawnSync, type ChildProcess } from "node:child_process";
import { once } from "node:events";
import {
  closeSync,
  constants,
  openSync,
  readFileSync,
  readSync,
  writeFileSync,
  writevSync,
} from "node:fs";
import { endianness } from "node:os";
import { KIB } from "../base/numbers.ts";
import { awaitInput, hasSystemCalls, receiveDescriptor, socketPair } from "../base/platform.ts";
import { errorCode, StartError } from "../base/start-error.ts";
import { displayName } from "../base/wording.ts";
import { succeeds } from "../restore/host-errors.ts";
import { MAX_READ, MAX_READAHEAD } from "./protocol.ts";
import type { Channel } from "./session.ts";

const DEVICE = "/dev/fuse";
/** As the source of the mount, a device's name would make that pass for mounted. */
const NAME = "btrfs-doctor";
const HELPERS = ["fusermount3", "fusermount"];
/** The number under which a child has the descriptor that it is handed. */
const HANDED = 3;
const LONGEST_REQUEST = 128 * KIB;
const UNMOUNTED = ["ENODEV", "ECONNABORTED"];
/** There was no request after all, or its caller has given up. */
const WITHDRAWN = ["EAGAIN", "EINTR", "ENOENT"];

/**
 * Waits for its input to close, which happens however we end. A mount whose server has gone cannot
 * be opened, and only such a one is taken away: the folder may hold another by now.
 */
const UNMOUNT_WHEN_DEAD = `
trap '' HUP INT QUIT TERM
folder=$1; shift
read -r line
while ! (exec <"$folder") && "$@" "$folder"; do :; done`;

/** Says early why there can be no mount here. */
export function checkFuse(): void {
  const refusal = (reason: string): StartError =>
    new StartError(`${reason}; restore, ls and cat read the same files without a mount`);
  if (process.platform !== "linux" || endianness() !== "LE") {
    throw refusal("a mount needs Linux, on a little-endian machine");
  }
  if (isRoot()) return closeSync(openDevice());
  if (!hasSystemCalls()) throw refusal("a mount needs root, or the package koffi");
  if (!findHelper()) throw refusal("a mount needs root, or fusermount3 from the package fuse3");
}

export class KernelMount implements Channel {
  private readonly request = Buffer.allocUnsafeSlow(LONGEST_REQUEST);

  private constructor(
    private readonly descriptor: number,
    private readonly unmounter: ChildProcess,
  ) {}

  /** `folder` is a real, absolute path. Whatever uses it waits until requests are answered. */
  static async at(folder: string, allowOther: boolean): Promise<KernelMount> {
    const helper = isRoot() ? undefined : findHelper();
    const options = ["ro", "nosuid", "nodev", `max_read=${MAX_READ}`];
    if (allowOther) options.push("allow_other", "default_permissions");
    // Lazily, so that it goes at once even if it is busy.
    const unmount = helper ? [helper, "-u", "-z"] : ["umount", "-l"];
    const unmounter = spawn("/bin/sh", ["-c", UNMOUNT_WHEN_DEAD, NAME, folder, ...unmount], {
      stdio: ["pipe", "ignore", "ignore"],
      cwd: "/",
      detached: true,
    });
    await once(unmounter, "spawn");
    try {
      const descriptor = helper ? mountBy(helper, folder, options) : mountAsRoot(folder, options);
      return new KernelMount(descriptor, unmounter);
    } catch (error) {
      // Ctrl-C may have ended the program after it had mounted.
      unmounter.stdin!.destroy();
      throw error;
    }
  }

  receive(milliseconds: number): Buffer | "unmounted" | undefined {
    const { descriptor, request } = this;
    if (!awaitInput(descriptor, milliseconds)) return undefined;
    try {
      return request.subarray(0, readSync(descriptor, request, 0, request.length, null));
    } catch (error) {
      if (UNMOUNTED.includes(errorCode(error)!)) return "unmounted";
      if (WITHDRAWN.includes(errorCode(error)!)) return undefined;
      throw error;
    }
  }

  send(parts: readonly Uint8Array[]): void {
    try {
      writevSync(this.descriptor, parts);
    } catch (error) {
      if (![...UNMOUNTED, ...WITHDRAWN].includes(errorCode(error)!)) throw error;
    }
  }

  /** Programs that still use the mount get errors from now on. */
  async close(): Promise<void> {
    const { unmounter } = this;
    closeSync(this.descriptor);
    unmounter.stdin!.destroy();
    if (unmounter.exitCode === null && unmounter.signalCode === null) await once(unmounter, "exit");
  }
}

function isRoot(): boolean {
  return process.getuid?.() === 0;
}

function findHelper(): string | undefined {
  return HELPERS.find((name) => !spawnSync(name, ["-V"], { stdio: "ignore" }).error);
}

function openDevice(): number {
  try {
    return openSync(DEVICE, constants.O_RDWR | constants.O_NONBLOCK);
  } catch (error) {
    const advice = 'run "modprobe fuse", or give a container that device';
    throw new StartError(`${DEVICE} cannot be opened (${errorCode(error)}); ${advice}`);
  }
}

function mountAsRoot(folder: string, options: readonly string[]): number {
  const descriptor = openDevice();
  const own = [`fd=${HANDED}`, "rootmode=40000", "user_id=0", `group_id=${process.getgid!()}`];
  const words = ["-i", "-t", `fuse.${NAME}`, "-o", [...options, ...own].join(), NAME, folder];
  try {
    run("mount", words, descriptor);
    widenReadahead(folder);
    return descriptor;
  } catch (error) {
    closeSync(descriptor);
    throw error;
  }
}

/** Only root can, and only where /sys is writable. The setting is the mount's own, and goes with it. */
function widenReadahead(folder: string): void {
  const octal = (space: string): string => `\\${space.charCodeAt(0).toString(8).padStart(3, "0")}`;
  const listed = folder.replace(/[ \t\n\\]/g, octal);
  succeeds(() => {
    const mounts = readFileSync("/proc/self/mountinfo", "utf8").split("\n");
    const own = mounts.filter((line) => line.includes(` - fuse.${NAME} `));
    const device = own
      .map((line) => line.split(" "))
      .findLast((fields) => fields[4] === listed)?.[2];
    if (device) writeFileSync(`/sys/class/bdi/${device}/read_ahead_kb`, `${MAX_READAHEAD / KIB}`);
  });
}

/** The helper is setuid. It opens the device, mounts, and sends the descriptor back. */
function mountBy(helper: string, folder: string, options: readonly string[]): number {
  const ends = socketPair();
  try {
    run(helper, ["-o", [...options, `fsname=${NAME}`, `subtype=${NAME}`].join(), folder], ends[1]);
    const descriptor = receiveDescriptor(ends[0]);
    if (descriptor === undefined) throw new StartError(`${helper} handed no ${DEVICE} over`);
    return descriptor;
  } finally {
    ends.forEach(closeSync);
  }
}

function run(program: string, words: readonly string[], handed: number): void {
  const { error, status, stderr } = spawnSync(program, words, {
    stdio: ["ignore", "ignore", "pipe", handed],
    env: { ...process.env, _FUSE_COMMFD: String(HANDED) },
    encoding: "utf8",
  });
  if (error) throw new StartError(`${program} cannot be run (${errorCode(error)})`);
  if (status !== 0) throw new StartError(displayName(stderr.split("\n")[0] || `${program} failed`));
}

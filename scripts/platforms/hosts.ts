/** The ways to run the program: as it is built here, and each executable where it can be tried. */
import { spawn, spawnSync, type ChildProcess } from "node:child_process";
import { once } from "node:events";
import { closeSync, mkdirSync, openSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { executableName, type Target } from "../executable/executable.ts";
import { PROJECT, RELEASE, run } from "../programs.ts";

const DEBIAN_PACKAGES = [
  ...["wine", "wine64", "qemu-user", "libc6-arm64-cross", "libstdc++6-arm64-cross"],
  ...["btrfs-progs", "cryptsetup-bin", "xz-utils"],
];

export interface Result {
  readonly status: number | null;
  readonly stdout: string;
  readonly stderr: string;
}

export const isRoot = process.getuid?.() === 0;

export class Host {
  readonly folder: string;
  readonly environment: NodeJS.ProcessEnv;
  private readonly command: readonly string[];

  constructor(
    readonly name: Target | "reference",
    scratch: string,
  ) {
    mkdirSync((this.folder = join(scratch, name)));
    const wine = { WINEPREFIX: join(scratch, "wine"), WINEDEBUG: "-all" };
    this.environment = {
      PATH: process.env.PATH,
      HOME: scratch,
      LANG: "C.UTF-8",
      TZ: "UTC",
      ...wine,
    };
    const runners = {
      "linux-x64": [],
      "linux-arm64": ["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu"],
      "windows-x64": ["wine"],
    };
    this.command =
      name === "reference"
        ? [process.execPath, join(PROJECT, "bin/btrfs-doctor.js")]
        : [...runners[name], join(RELEASE, executableName(name))];
  }

  get isWindows(): boolean {
    return this.name === "windows-x64";
  }

  /** Under Wine, Node can write to a file but not to a Unix pipe. */
  start(words: readonly string[], more: NodeJS.ProcessEnv = {}): ChildProcess {
    const outputs = ["stdout", "stderr"].map((name) => openSync(join(this.folder, name), "w"));
    const child = spawn(this.command[0]!, [...this.command.slice(1), ...words], {
      cwd: this.folder,
      env: { ...this.environment, ...more },
      stdio: ["ignore", ...outputs],
    });
    outputs.forEach((descriptor) => closeSync(descriptor));
    return child;
  }

  async run(words: string | readonly string[], more: NodeJS.ProcessEnv = {}): Promise<Result> {
    const child = this.start(typeof words === "string" ? words.split(" ") : words, more);
    const [status] = await once(child, "exit");
    return { status, stdout: this.read("stdout"), stderr: this.read("stderr") };
  }

  read(file: string): string {
    return readFileSync(join(this.folder, file), "utf8");
  }
}

export function installTools(): void {
  const query = ["--show", "--showformat=${db:Status-Status}\n", ...DEBIAN_PACKAGES];
  const { status, stdout } = spawnSync("dpkg-query", query, { encoding: "utf8" });
  if (status === 0 && /^(installed\n)+$/.test(stdout)) return;
  const [program, ...first] = [
    ...(isRoot ? [] : ["sudo"]),
    "env",
    "DEBIAN_FRONTEND=noninteractive",
    "apt-get",
    "-qq",
  ];
  run(program!, [...first, "update"], {});
  run(program!, [...first, "install", "--no-install-recommends", ...DEBIAN_PACKAGES], {});
}

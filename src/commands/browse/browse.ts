import { StartError } from "../../base/start-error.ts";
import { defineCommand, parseInteger } from "../cli/command.ts";
import { filesystemOptions } from "../open/open-filesystem.ts";

const LAST_PORT = 65535n;

export const browse = defineCommand({
  name: "browse",
  operands: "DEV...",
  summary: "See the damage, find the files and restore them, in a browser",
  options: {
    port: {
      type: "string",
      requiresArg: true,
      describe: "Listen on this port of 127.0.0.1, and not on any that is free",
    },
    "no-open": { type: "boolean", describe: "Print the address, and start no browser" },
    ...filesystemOptions,
  },
  examples: [
    ["disk.img", "Open the page; Ctrl-C ends it"],
    ["--port 8400 --no-open /dev/sdb /dev/sdc", "Serve it for ssh -L 8400:127.0.0.1:8400"],
  ],
  async run(paths, flags) {
    const port = parseInteger(flags.port ?? "0", "--port");
    if (port > LAST_PORT) throw new StartError(`--port takes at most ${LAST_PORT}`);
    // Loaded here, so that the help does without it.
    const { serve } = await import("./serve.ts");
    return serve(paths, flags, { port: Number(port), opensBrowser: !flags["no-open"] });
  },
});

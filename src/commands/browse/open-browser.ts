import { spawn } from "node:child_process";

/** False where there is no desktop to open it on. A failure later on is silent, as the address is printed. */
export function openBrowser(address: string): boolean {
  const [program, ...words] = opener() ?? [];
  if (!program) return false;
  spawn(program, [...words, address], { stdio: "ignore", detached: true })
    .on("error", () => {})
    .unref();
  return true;
}

function opener(): string[] | undefined {
  const { BROWSER, DISPLAY, WAYLAND_DISPLAY, SUDO_USER, SUDO_UID } = process.env;
  if (process.platform === "win32") return ["rundll32", "url.dll,FileProtocolHandler"];
  const usual = process.platform === "darwin" ? "open" : (DISPLAY || WAYLAND_DISPLAY) && "xdg-open";
  const program = BROWSER || usual;
  if (!program) return undefined;
  if (process.getuid?.() !== 0 || !SUDO_USER || !SUDO_UID) return [program];
  // Reading a disk takes sudo, and a browser must not run as root.
  const session = `XDG_RUNTIME_DIR=/run/user/${SUDO_UID}`;
  return ["sudo", "-n", "-H", "-u", SUDO_USER, "env", session, program];
}

/** The licences of all that an executable or the archive carries, in full. */
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { PROJECT } from "./programs.ts";

const LICENCE_FILE = /^(licen[cs]e|copying|notice)/i;
/** A package of native code for one system is under the licence of the package that loads it. */
const NATIVE_PART = /^(?:@koromix\/(koffi)|(@node-rs\/\w+))-.*/;
/** Headers that are compiled into koffi. */
const VENDORED = ["koffi/vendor/node-addon-api", "koffi/vendor/node-api-headers"];

/** `top` is as `installPackages` leaves it, and `node` as `fetchNode` gives it for Linux. */
export function licenceTexts(top: string, node: string): string {
  const modules = join(top, "node_modules");
  const installed = JSON.parse(readFileSync(join(modules, ".package-lock.json"), "utf8"));
  const packages: Record<string, { version: string; license?: string }> = installed.packages;
  const sections = [
    ["btrfs-doctor", textsIn(PROJECT)],
    ...Object.entries(packages).map(([place, { version, license = "its own terms" }]) => {
      const name = place.replace(/^node_modules\//, "");
      const text =
        textsIn(join(modules, name.replace(NATIVE_PART, "$1$2"))) ||
        textsIn(join(PROJECT, "scripts/licences"), (file) => file === `${name}.txt`);
      return [`${name} ${version}: ${license}`, text];
    }),
    ...VENDORED.map((place) => [place, textsIn(join(modules, place))]),
    ["Preact, in the page of `browse`", textsIn(join(PROJECT, "node_modules/preact"))],
    ["Node.js, and the libraries inside it", textsIn(node)],
  ];
  const rule = "=".repeat(80);
  const texts = sections.map(([title, text]) => {
    if (!text) throw new Error(`${title} has no licence text; put one in scripts/licences/`);
    return `${rule}\n${title}\n${rule}\n\n${text}\n`;
  });
  return texts.join("\n");
}

function textsIn(
  folder: string,
  isMeant = (file: string): boolean => LICENCE_FILE.test(file),
): string {
  const files = readdirSync(folder).filter(isMeant);
  return files.map((file) => readFileSync(join(folder, file), "utf8").trim()).join("\n\n");
}

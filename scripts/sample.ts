/** `npm run sample -- NAME FOLDER`: unpacks a sample of images/, to try commands on. */
import { resolve } from "node:path";
import { sampleNames, unpackSample } from "../images/archive.ts";

const [name = "", folder] = process.argv.slice(2);
if (folder && sampleNames().includes(name)) {
  // npm runs a script in the project's folder, and says where it was called.
  console.log(unpackSample(name, resolve(process.env.INIT_CWD ?? "", folder)).join("\n"));
} else {
  console.error(`Usage: npm run sample -- ${sampleNames().join("|")} FOLDER`);
  process.exitCode = 2;
}

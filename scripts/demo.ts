/** `npm run demo`: an accident is named, the files are restored, and a repair is undone. */
import { createHash } from "node:crypto";
import { createReadStream, readdirSync } from "node:fs";
import chalk from "chalk";
import { OVERWRITTEN_MIB, Scene } from "./scenes.ts";

const PHOTOS = "recovered/home/Photos/Summer";

function tell(text: string): void {
  console.log(`\n${chalk.bold(`# ${text}`)}`);
}

function prompt(command: string): void {
  console.log(chalk.cyan(`$ ${command}`));
}

function run(scene: Scene, command: string, expectedStatus: number): void {
  prompt(`btrfs-doctor ${command}`);
  const { status } = scene.run(command, "inherit");
  if (status !== expectedStatus) {
    throw new Error(`The exit code is ${status}, not ${expectedStatus}`);
  }
}

async function digestOf(path: string): Promise<string> {
  const hash = createHash("sha256");
  for await (const piece of createReadStream(path)) hash.update(piece as Buffer);
  return hash.digest("hex");
}

await Scene.with(async (scene) => {
  tell(
    `A disk holds a family's photos. A dd meant for a USB stick wipes its first ${OVERWRITTEN_MIB} MiB.`,
  );
  scene.unpack("album", "disk.img");
  scene.overwriteStart("disk.img");
  const before = await digestOf(scene.pathOf("disk.img"));

  tell("1. What happened, and which files did it touch?");
  run(scene, "check disk.img", 1);

  tell("2. Copy the files out. Each is verified, and the one that was overwritten is named.");
  run(scene, "restore disk.img recovered/", 1);
  prompt(`ls ${PHOTOS}`);
  console.log(readdirSync(scene.pathOf(PHOTOS)).join(" "));

  tell("3. Repair it, so that it mounts again. Without --yes, it would ask first.");
  run(scene, "check --repair --yes --undo-file repair.undo disk.img", 0);
  tell("Its metadata is sound again. Only the overwritten file stays unreadable.");
  run(scene, "check disk.img", 0);

  tell("4. Take the repair back.");
  run(scene, "rescue undo --yes repair.undo disk.img", 0);
  if ((await digestOf(scene.pathOf("disk.img"))) !== before) {
    throw new Error("The undo did not give back the same bytes");
  }
  tell("The disk has the same SHA-256 as before the repair. For a real one, see docs/recovery.md.");
});

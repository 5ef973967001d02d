/** Makes the samples anew: `npx tsx images/make.ts [NAME...]`, as root. */
import { packSample } from "./archive.ts";
import { describeMount, withScratchFolder } from "./kernel.ts";
import { album } from "./recipes/album.ts";
import { basic } from "./recipes/basic.ts";
import { legacy, log, mixed, node64k } from "./recipes/features.ts";
import { raid, sprout } from "./recipes/multi-device.ts";
import type { Recipe } from "./recipes/recipe.ts";

const recipes: Record<string, Recipe> = {
  basic,
  legacy,
  mixed,
  node64k,
  log,
  sprout,
  album,
  raid0: raid("raid0", 2),
  raid1: raid("raid1", 2),
  raid10: raid("raid10", 4),
  raid5: raid("raid5", 3),
  raid6: raid("raid6", 4),
};

const chosen = process.argv.slice(2);
for (const name of chosen.length > 0 ? chosen : Object.keys(recipes)) {
  const recipe = recipes[name];
  if (!recipe) throw new Error(`No sample is named ${name}. Try: ${Object.keys(recipes).join()}`);
  withScratchFolder((folder) => {
    const { devices, ...manifests } = recipe(folder);
    const present = describeMount(devices);
    console.log(`${name}: ${packSample(name, devices, { present, ...manifests })} bytes`);
  });
}

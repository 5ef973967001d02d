#!/usr/bin/env node
import { bundle, isBuilt, loadBundle } from "./load-bundle.js";

const OLDEST_NODE = 20;

function refuse(reason) {
  console.error(`btrfs-doctor: ${reason}`);
  process.exit(2);
}

if (parseInt(process.versions.node) < OLDEST_NODE) {
  refuse(`it needs Node ${OLDEST_NODE} or later, and this is ${process.version}`);
}
if (!isBuilt(bundle)) {
  refuse(
    'this copy is not built. In a clone, run "npm run build". A git URL needs install scripts; ' +
      'without them, install the tarball that "npm pack" makes in a clone.',
  );
}

process.exitCode = await loadBundle().main(process.argv.slice(2));

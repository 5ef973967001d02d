#!/usr/bin/env node
const { bundle, isBuilt, loadBundle } = require("./load-bundle.js");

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

// A command that never came to its end must not pass for a success.
process.exitCode = 2;
loadBundle()
  .main(process.argv.slice(2))
  .then((exitCode) => (process.exitCode = exitCode));

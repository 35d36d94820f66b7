// Counts its runs in the bucket `default`.

import { open } from "ferrokv:kv/kv-store@0.1.0";

export const run = {
  run() {
    const bucket = open("default");
    console.log(`run ${bucket.increment("runs", 1n)}`);
  },
};

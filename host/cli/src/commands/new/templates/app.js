// Counts its runs in the bucket `default`.

import { open } from "ferrokv:kv/kv-store@0.1.0";

export const run = {
  run() {
    try {
      const bucket = open("default");
      console.log(`run ${bucket.increment("runs", 1n)}`);
    } catch (error) {
      // An error that leaves `run` only sets the exit status.
      console.error(error.payload?.message ?? error);
      throw error;
    }
  },
};

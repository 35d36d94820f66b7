// Writes a value of each type, and prints the keys of all languages that hold the same.

import { open } from "ferrokv:kv/kv-store@0.1.0";

const SAMPLES = {
  integer: -(2n ** 63n) + 1n,
  float: 0.1 + 0.2,
  text: "é\0世🦀",
  boolean: true,
  bytes: new Uint8Array([0x00, 0x80, 0xff]),
};

export const run = {
  run() {
    const bucket = open("values");
    for (const [tag, val] of Object.entries(SAMPLES)) {
      // ComponentizeJS traps on a negative integer as a direct argument, but not on one in a list.
      const put = { key: `javascript/${tag}`, value: { tag, val }, expiry: { tag: "never" } };
      bucket.apply([{ tag: "set", val: put }], []);
      for (const language of ["c", "javascript", "python", "rust"]) {
        const found = bucket.get(`${language}/${tag}`);
        if (found?.tag === tag && typeof found.val === typeof val && `${found.val}` === `${val}`) {
          console.log(`${language}/${tag}`);
        }
      }
    }
  },
};

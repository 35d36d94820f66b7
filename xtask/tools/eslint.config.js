import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["**/target/"] },
  js.configs.recommended,
  // The runtime of JavaScript plugins offers what a service worker has.
  { languageOptions: { globals: globals.serviceworker } },
];

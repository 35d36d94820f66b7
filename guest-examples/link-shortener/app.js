// A link shortener. `PUT /NAME` with a URL as its body makes a link, and `GET /NAME` follows it.

import { open } from "ferrokv:kv/kv-store@0.1.0";

function follow(links, name) {
  const target = links.get(name);
  if (target?.tag !== "text") {
    return reply(404, "no such link");
  }
  return new Response(null, { status: 302, headers: { location: target.val } });
}

function create(links, name, text) {
  const target = parseUrl(text);
  if (!["http:", "https:"].includes(target?.protocol)) {
    return reply(400, "the body must be an http or https URL");
  }
  const put = { key: name, value: { tag: "text", val: target.href }, expiry: { tag: "never" } };
  try {
    // A check with no version holds only if the key is absent, so one of any rivals wins.
    links.apply([{ tag: "set", val: put }], [{ key: name, version: undefined }]);
  } catch (error) {
    if (error.payload?.code === "conflict") {
      return reply(409, "that name is taken");
    }
    throw error;
  }
  return reply(201, `/${name}`);
}

async function route(request) {
  const name = new URL(request.url).pathname.slice(1);
  if (!/^[\w-]{1,64}$/.test(name)) {
    return reply(400, "a name is 1 to 64 letters, digits, dashes and underscores");
  }
  switch (request.method) {
    case "GET":
      return follow(open("links"), name);
    case "PUT":
      return create(open("links"), name, await request.text());
    default:
      return reply(405, "use GET or PUT", { allow: "GET, PUT" });
  }
}

function parseUrl(text) {
  try {
    return new URL(text);
  } catch {
    return undefined;
  }
}

function reply(status, text, headers = {}) {
  return new Response(`${text}\n`, { status, headers });
}

addEventListener("fetch", (event) => {
  const fail = (error) => {
    console.error(error.payload?.message ?? error);
    return reply(500, "the store failed");
  };
  event.respondWith(route(event.request).catch(fail));
});

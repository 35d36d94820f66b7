// Writes a value of each type, and prints the keys of all languages that hold the same.

#include <stdio.h>
#include <string.h>

#include "plugin.h"

#define KV(name) ferrokv_kv_kv_store_##name
#define TAG(name) FERROKV_KV_KV_STORE_VALUE_##name

static uint8_t text[] = "é\0世🦀";
static uint8_t bytes[] = {0x00, 0x80, 0xff};

static const char *const LANGUAGES[] = {"c", "javascript", "python", "rust"};
static const char *const NAMES[] = {"integer", "float", "text", "boolean", "bytes"};
static KV(value_t) samples[] = {
    {TAG(INTEGER), {.integer = INT64_MIN + 1}},
    {TAG(FLOAT), {.float_ = 0.1 + 0.2}},
    {TAG(TEXT), {.text = {text, sizeof text - 1}}},
    {TAG(BOOLEAN), {.boolean = true}},
    {TAG(BYTES), {.bytes = {bytes, sizeof bytes}}},
};

static bool same(const KV(value_t) *a, const KV(value_t) *b) {
    switch (a->tag == b->tag ? a->tag : -1) {
    case TAG(INTEGER):
        return a->val.integer == b->val.integer;
    case TAG(FLOAT):
        return a->val.float_ == b->val.float_;
    case TAG(TEXT):
        return a->val.text.len == b->val.text.len &&
               !memcmp(a->val.text.ptr, b->val.text.ptr, a->val.text.len);
    case TAG(BOOLEAN):
        return a->val.boolean == b->val.boolean;
    case TAG(BYTES):
        return a->val.bytes.len == b->val.bytes.len &&
               !memcmp(a->val.bytes.ptr, b->val.bytes.ptr, a->val.bytes.len);
    default:
        return false;
    }
}

int main(void) {
    KV(error_t) error;
    KV(own_bucket_t) owned;
    plugin_string_t key;
    plugin_string_set(&key, "values");
    if (!KV(open)(&key, &owned, &error)) return 1;
    KV(borrow_bucket_t) bucket = KV(borrow_bucket)(owned);

    for (size_t type = 0; type < sizeof samples / sizeof *samples; type++) {
        char name[32];
        snprintf(name, sizeof name, "c/%s", NAMES[type]);
        plugin_string_set(&key, name);
        if (!KV(method_bucket_set)(bucket, &key, &samples[type], &error)) return 1;

        for (size_t language = 0; language < sizeof LANGUAGES / sizeof *LANGUAGES; language++) {
            snprintf(name, sizeof name, "%s/%s", LANGUAGES[language], NAMES[type]);
            plugin_string_set(&key, name);
            KV(option_value_t) found;
            if (!KV(method_bucket_get)(bucket, &key, &found, &error)) return 1;
            if (found.is_some && same(&found.val, &samples[type])) puts(name);
        }
    }
}

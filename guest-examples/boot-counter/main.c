// Counts how often the device has started, and prints its configuration.

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "plugin.h"

// The generated names are long. Their prefix says only which interface they belong to.
#define KV(name) ferrokv_kv_kv_store_##name

static KV(error_t) error;

static void check(bool succeeded) {
    if (!succeeded) {
        fprintf(stderr, "boot-counter: %.*s\n", (int)error.message.len, error.message.ptr);
        exit(EXIT_FAILURE);
    }
}

static KV(own_bucket_t) open_bucket(const char *name) {
    plugin_string_t text;
    plugin_string_set(&text, name);
    KV(own_bucket_t) bucket;
    check(KV(open)(&text, &bucket, &error));
    return bucket;
}

static int64_t count_boot(void) {
    KV(own_bucket_t) state = open_bucket("state");
    plugin_string_t key;
    plugin_string_set(&key, "boots");
    int64_t boots;
    check(KV(method_bucket_increment)(KV(borrow_bucket)(state), &key, 1, &boots, &error));
    KV(bucket_drop_own)(state);
    return boots;
}

// Strings come with a length and no NUL. Control characters are kept from the terminal.
static void print_text(plugin_string_t text) {
    for (size_t i = 0; i < text.len; i++) {
        putchar(text.ptr[i] < ' ' ? '?' : text.ptr[i]);
    }
}

static void print_setting(const KV(entry_t) *setting) {
    const KV(value_t) *value = &setting->value;
    print_text(setting->key);
    printf(" = ");
    switch (value->tag) {
    case FERROKV_KV_KV_STORE_VALUE_INTEGER:
        printf("%" PRId64, value->val.integer);
        break;
    case FERROKV_KV_KV_STORE_VALUE_FLOAT:
        printf("%g", value->val.float_);
        break;
    case FERROKV_KV_KV_STORE_VALUE_TEXT:
        print_text(value->val.text);
        break;
    case FERROKV_KV_KV_STORE_VALUE_BOOLEAN:
        printf("%s", value->val.boolean ? "true" : "false");
        break;
    case FERROKV_KV_KV_STORE_VALUE_BYTES:
        printf("%zu bytes", value->val.bytes.len);
        break;
    }
    putchar('\n');
}

static void print_configuration(KV(borrow_bucket_t) config) {
    KV(key_range_t) everything = {0};
    KV(own_cursor_t) cursor;
    check(KV(method_bucket_scan)(config, &everything, FERROKV_KV_KV_STORE_ORDER_ASCENDING, &cursor,
                                 &error));
    for (bool more = true; more;) {
        KV(list_entry_t) page;
        check(KV(method_cursor_next)(KV(borrow_cursor)(cursor), 100, &page, &error));
        for (size_t i = 0; i < page.len; i++) {
            print_setting(&page.ptr[i]);
        }
        more = page.len > 0;
        KV(list_entry_free)(&page);
    }
    KV(cursor_drop_own)(cursor);
}

int main(void) {
    KV(own_bucket_t) config = open_bucket("config");
    printf("boot %" PRId64 "\n", count_boot());
    print_configuration(KV(borrow_bucket)(config));
    KV(bucket_drop_own)(config);
}

// Counts its runs in the bucket `default`.

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "plugin.h"

// The generated names are long. Their prefix says only which interface they belong to.
#define KV(name) ferrokv_kv_kv_store_##name

static int fail(const KV(error_t) *error) {
    fprintf(stderr, "%.*s\n", (int)error->message.len, error->message.ptr);
    return EXIT_FAILURE;
}

int main(void) {
    plugin_string_t name, key;
    plugin_string_set(&name, "default");
    plugin_string_set(&key, "runs");

    KV(error_t) error;
    KV(own_bucket_t) bucket;
    if (!KV(open)(&name, &bucket, &error)) {
        return fail(&error);
    }
    int64_t runs;
    if (!KV(method_bucket_increment)(KV(borrow_bucket)(bucket), &key, 1, &runs, &error)) {
        return fail(&error);
    }
    printf("run %" PRId64 "\n", runs);
    KV(bucket_drop_own)(bucket);
    return EXIT_SUCCESS;
}

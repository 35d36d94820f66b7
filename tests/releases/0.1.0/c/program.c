// Uses every function, type, field and constant of the header beside it. Run it in an empty folder.

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "ferrokv.h"

#define S ferrokv_string
#define INTEGER(n) (&(ferrokv_value){.type = FERROKV_INTEGER, .integer = (n)})
#define CHECK(condition) check(condition, #condition, __LINE__)
#define OK(call) CHECK((call) == FERROKV_OK)
#define FAILS(call, status) CHECK((call) == (status) && *ferrokv_error_message())

enum { HOUR_MS = 3600000, ABSENT_INTEGER = -1 };

// The codes that no call below can bring about.
_Static_assert(FERROKV_IO == -10 && FERROKV_UNSUPPORTED == -11 && FERROKV_OTHER == -12,
               "errors are negative");

static void check(bool holds, const char *condition, int line) {
    if (!holds) {
        fprintf(stderr, "line %d: %s\nlast error: %s\n", line, condition, ferrokv_error_message());
        exit(EXIT_FAILURE);
    }
}

static void write_file(const char *path, const char *text) {
    FILE *file = fopen(path, "w");
    CHECK(file && fputs(text, file) >= 0 && fclose(file) == 0);
}

static bool same(ferrokv_slice a, ferrokv_slice b) {
    return a.size == b.size && memcmp(a.data, b.data, a.size) == 0;
}

static ferrokv_bucket *bucket_of(const ferrokv_store *store, const char *name) {
    ferrokv_bucket *bucket;
    OK(ferrokv_bucket_open(store, name, &bucket));
    return bucket;
}

// The entry without its slices. An absent key has version 0 and holds ABSENT_INTEGER.
static ferrokv_entry integer_entry(const ferrokv_bucket *bucket, const char *key) {
    ferrokv_entry *entry, copy = {.value.integer = ABSENT_INTEGER};
    ferrokv_status status = ferrokv_get(bucket, S(key), FERROKV_INTEGER, &entry);
    CHECK(status == (entry ? FERROKV_OK : FERROKV_ABSENT));
    if (entry) {
        copy.value.integer = entry->value.integer;
        copy.version = entry->version;
        copy.expires_at_ms = entry->expires_at_ms;
    }
    ferrokv_entry_free(entry);
    return copy;
}

static int64_t integer_at(const ferrokv_bucket *bucket, const char *key) {
    return integer_entry(bucket, key).value.integer;
}

static bool scan_gives(const ferrokv_bucket *bucket, ferrokv_range range, bool descending,
                       const char *wanted) {
    char keys[64] = "";
    ferrokv_cursor *cursor;
    ferrokv_entry *entry;
    ferrokv_status status;
    OK(ferrokv_scan(bucket, &range, descending, &cursor));
    while ((status = ferrokv_cursor_next(cursor, &entry)) == FERROKV_OK) {
        CHECK(strlen(keys) + entry->key.size + 1 < sizeof keys);
        strcat(strcat(keys, entry->key.data), " ");
        ferrokv_entry_free(entry);
    }
    ferrokv_cursor_free(cursor);
    return status == FERROKV_ABSENT && entry == NULL && strcmp(keys, wanted) == 0;
}

// Stores a value and reads it back, as its own type and as any. Free what it returns.
static ferrokv_entry *round_trip(const ferrokv_bucket *bucket, ferrokv_value value) {
    const ferrokv_slice key = {.data = "a\0b", .size = 3};
    const ferrokv_type type = value.type;
    ferrokv_entry *entry;
    OK(ferrokv_set(bucket, key, &value));
    OK(ferrokv_get(bucket, key, FERROKV_ANY, &entry));
    CHECK(entry->value.type == type);
    ferrokv_entry_free(entry);
    OK(ferrokv_get(bucket, key, type, &entry));
    CHECK(same(entry->key, key) && entry->key.data[key.size] == 0);
    CHECK(entry->version > 0 && entry->expires_at_ms == 0);
    return entry;
}

static void every_type_comes_back_as_it_was(const ferrokv_store *store) {
    ferrokv_bucket *bucket = bucket_of(store, "values");
    const ferrokv_slice text = {"é\0世", 6}, bytes = {"\x00\xff", 2};
    ferrokv_entry *entries[] = {
        round_trip(bucket, *INTEGER(INT64_MIN)),
        round_trip(bucket, (ferrokv_value){.type = FERROKV_FLOAT, .real = -75.5}),
        round_trip(bucket, (ferrokv_value){.type = FERROKV_BOOLEAN, .boolean = true}),
        round_trip(bucket, (ferrokv_value){.type = FERROKV_TEXT, .bytes = text}),
        round_trip(bucket, (ferrokv_value){.type = FERROKV_BYTES, .bytes = bytes}),
    };
    CHECK(entries[0]->value.integer == INT64_MIN);
    CHECK(entries[1]->value.real == -75.5);
    CHECK(entries[2]->value.boolean);
    CHECK(same(entries[3]->value.bytes, text) && entries[3]->value.bytes.data[text.size] == 0);
    CHECK(same(entries[4]->value.bytes, bytes));

    ferrokv_entry *entry;
    FAILS(ferrokv_get(bucket, entries[0]->key, FERROKV_TEXT, &entry), FERROKV_TYPE_MISMATCH);
    CHECK(entry == NULL);
    OK(ferrokv_delete(bucket, entries[0]->key));
    OK(ferrokv_delete(bucket, entries[0]->key));
    CHECK(ferrokv_get(bucket, entries[0]->key, FERROKV_ANY, &entry) == FERROKV_ABSENT);
    for (size_t index = 0; index < sizeof entries / sizeof *entries; index++) {
        ferrokv_entry_free(entries[index]);
    }
    ferrokv_bucket_free(bucket);
}

static void counter_keeps_its_expiry(const ferrokv_store *store) {
    ferrokv_bucket *bucket = bucket_of(store, "expiry");
    int64_t sum;
    OK(ferrokv_set_expiring(bucket, S("window"), INTEGER(1), HOUR_MS));
    uint64_t expires_at_ms = integer_entry(bucket, "window").expires_at_ms;
    OK(ferrokv_increment(bucket, S("window"), 4, &sum));
    CHECK(sum == 5 && expires_at_ms > HOUR_MS);
    CHECK(integer_entry(bucket, "window").expires_at_ms == expires_at_ms);
    FAILS(ferrokv_increment(bucket, S("window"), INT64_MAX, NULL), FERROKV_INVALID_ARGUMENT);
    OK(ferrokv_set_expiring(bucket, S("window"), INTEGER(1), 0));
    CHECK(integer_at(bucket, "window") == ABSENT_INTEGER);
    ferrokv_bucket_free(bucket);
}

static void batch_applies_whole_or_not_at_all(const ferrokv_store *store) {
    ferrokv_bucket *bucket = bucket_of(store, "batches");
    uint64_t version;
    ferrokv_batch *first = ferrokv_batch_new();
    OK(ferrokv_batch_check_absent(first, S("a")));
    OK(ferrokv_batch_set(first, S("a"), INTEGER(1)));
    OK(ferrokv_batch_set(first, S("b/1"), INTEGER(1)));
    OK(ferrokv_batch_set(first, S("b/2"), INTEGER(1)));
    OK(ferrokv_batch_set_expiring(first, S("c"), INTEGER(1), HOUR_MS));
    OK(ferrokv_apply(bucket, first, &version));
    CHECK(integer_entry(bucket, "a").version == version);
    CHECK(integer_entry(bucket, "c").expires_at_ms > HOUR_MS);
    FAILS(ferrokv_apply(bucket, first, NULL), FERROKV_CONFLICT);
    ferrokv_batch_free(first);

    CHECK(scan_gives(bucket, (ferrokv_range){0}, false, "a b/1 b/2 c "));
    CHECK(scan_gives(bucket, (ferrokv_range){.prefix = S("b/")}, true, "b/2 b/1 "));
    CHECK(scan_gives(bucket, (ferrokv_range){.start = S("a"), .end = S("b/2")}, false, "a b/1 "));

    ferrokv_batch *second = ferrokv_batch_new();
    OK(ferrokv_batch_check_version(second, S("a"), version));
    OK(ferrokv_batch_increment(second, S("a"), 2));
    OK(ferrokv_batch_delete_range(second, &(ferrokv_range){.prefix = S("b/")}));
    OK(ferrokv_batch_delete(second, S("c")));
    OK(ferrokv_apply(bucket, second, NULL));
    FAILS(ferrokv_apply(bucket, second, NULL), FERROKV_CONFLICT);
    ferrokv_batch_free(second);

    ferrokv_batch *refused = ferrokv_batch_new();
    OK(ferrokv_batch_delete(refused, S("a")));
    FAILS(ferrokv_batch_set(refused, S("b"), NULL), FERROKV_INVALID_ARGUMENT);
    FAILS(ferrokv_apply(bucket, refused, NULL), FERROKV_INVALID_ARGUMENT);
    ferrokv_batch_free(refused);

    CHECK(scan_gives(bucket, (ferrokv_range){0}, false, "a ") && integer_at(bucket, "a") == 3);
    ferrokv_bucket_free(bucket);
}

// Begins a transaction that takes a bolt. Free both that and `inside`.
static ferrokv_transaction *take_bolt(const ferrokv_store *store, ferrokv_bucket **inside) {
    ferrokv_transaction *transaction;
    OK(ferrokv_begin(store, &transaction));
    OK(ferrokv_transaction_bucket(transaction, "stock", inside));
    OK(ferrokv_increment(*inside, S("bolts"), -1, NULL));
    return transaction;
}

static void transaction_commits_whole_or_not_at_all(const ferrokv_store *store) {
    ferrokv_bucket *stock = bucket_of(store, "stock"), *inside[3];
    uint64_t version;
    OK(ferrokv_set(stock, S("bolts"), INTEGER(10)));
    ferrokv_transaction *winner = take_bolt(store, &inside[0]);
    ferrokv_transaction *loser = take_bolt(store, &inside[1]);
    CHECK(integer_at(inside[0], "bolts") == 9 && integer_at(stock, "bolts") == 10);
    OK(ferrokv_commit(winner, &version));
    FAILS(ferrokv_commit(loser, NULL), FERROKV_CONFLICT);
    ferrokv_rollback(take_bolt(store, &inside[2]));
    CHECK(integer_at(stock, "bolts") == 9 && integer_entry(stock, "bolts").version == version);
    for (int index = 0; index < 3; index++) {
        FAILS(ferrokv_delete(inside[index], S("bolts")), FERROKV_CLOSED);
        ferrokv_bucket_free(inside[index]);
    }
    ferrokv_bucket_free(stock);
}

static void *count_ten(void *bucket) {
    for (int turn = 0; turn < 10; turn++) {
        OK(ferrokv_increment(bucket, S("count"), 1, NULL));
    }
    return NULL;
}

static void threads_share_a_bucket(const ferrokv_store *store) {
    ferrokv_bucket *bucket = bucket_of(store, "threads");
    pthread_t other;
    CHECK(pthread_create(&other, NULL, count_ten, bucket) == 0);
    count_ten(bucket);
    CHECK(pthread_join(other, NULL) == 0 && integer_at(bucket, "count") == 20);
    ferrokv_bucket_free(bucket);
}

static void bad_arguments_are_refused(const ferrokv_store *store) {
    static const char long_key[8193];
    ferrokv_bucket *bucket = bucket_of(store, "refusals"), *none;
    CHECK(S(NULL).data == NULL && S("four").size == 4);
    FAILS(ferrokv_bucket_open(store, NULL, &none), FERROKV_INVALID_ARGUMENT);
    CHECK(none == NULL);
    FAILS(ferrokv_set(NULL, S("key"), INTEGER(1)), FERROKV_INVALID_ARGUMENT);
    ferrokv_value not_text = {.type = FERROKV_TEXT, .bytes = S("\xff")};
    FAILS(ferrokv_set(bucket, S("key"), &not_text), FERROKV_INVALID_ARGUMENT);
    OK(ferrokv_set(bucket, (ferrokv_slice){long_key, 8192}, INTEGER(1)));
    FAILS(ferrokv_set(bucket, (ferrokv_slice){long_key, 8193}, INTEGER(1)), FERROKV_LIMIT_EXCEEDED);
    ferrokv_bucket_free(bucket);

    ferrokv_bucket_free(NULL);
    ferrokv_cursor_free(NULL);
    ferrokv_entry_free(NULL);
    ferrokv_batch_free(NULL);
    ferrokv_rollback(NULL);
}

static void store_has_one_owner_and_keeps_its_keys(ferrokv_store *store) {
    ferrokv_store *second;
    FAILS(ferrokv_open("data", &second), FERROKV_UNAVAILABLE);
    CHECK(second == NULL);
    ferrokv_bucket *stock = bucket_of(store, "stock");
    OK(ferrokv_close(store));
    FAILS(ferrokv_delete(stock, S("bolts")), FERROKV_UNAVAILABLE);
    ferrokv_bucket_free(stock);

    OK(ferrokv_open_with("data", NULL, NULL, &store));
    stock = bucket_of(store, "stock");
    CHECK(integer_at(stock, "bolts") == 9);
    ferrokv_bucket_free(stock);
    OK(ferrokv_close(store));
}

static void settings_and_password_hold(void) {
    ferrokv_store *store;
    write_file("settings.toml", "[buckets.small]\nquota = 10\n");
    OK(ferrokv_open_with("vault", "settings.toml", "correct horse", &store));
    ferrokv_bucket *small = bucket_of(store, "small");
    OK(ferrokv_set(small, S("a"), INTEGER(1)));
    FAILS(ferrokv_set(small, S("b"), INTEGER(1)), FERROKV_STORAGE_FULL);
    ferrokv_bucket_free(small);
    OK(ferrokv_close(store));
    FAILS(ferrokv_open_with("vault", NULL, "wrong horse", &store), FERROKV_ACCESS_DENIED);
}

// The first argument is a store whose manifest is damaged.
int main(int count, char **arguments) {
    ferrokv_store *store;
    OK(ferrokv_open("data", &store));
    every_type_comes_back_as_it_was(store);
    counter_keeps_its_expiry(store);
    batch_applies_whole_or_not_at_all(store);
    transaction_commits_whole_or_not_at_all(store);
    threads_share_a_bucket(store);
    bad_arguments_are_refused(store);
    store_has_one_owner_and_keeps_its_keys(store);
    settings_and_password_hold();
    CHECK(count == 2);
    FAILS(ferrokv_open(arguments[1], &store), FERROKV_CORRUPT);
    return EXIT_SUCCESS;
}

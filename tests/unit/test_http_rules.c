/* What the API tests cannot reach from loopback, and the mending of text that is not UTF-8. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <stdlib.h>
#include <string.h>

#include "server/http/access.h"

static void beyond_loopback_any_host_goes_until_some_are_listed(void **state)
{
    (void)state;
    static const char *const HOSTS[] = {"tailopt.test:8470"};
    static access_rules rules = {
        .beyond_loopback = true, .listen_host = "lan.test", .hosts = HOSTS};
    refusal why = {0};
    assert_true(access_check_site(&rules, "any.test:8470", "https://any.test:8470", &why));
    assert_false(access_check_site(&rules, "any.test:8470", "https://other.test:8470", &why));
    assert_int_equal(why.code, REFUSAL_FOREIGN_ORIGIN);

    rules.host_count = 1;
    assert_true(access_check_site(&rules, "tailopt.test:8470", NULL, &why));
    assert_true(access_check_site(&rules, "lan.test:8470", NULL, &why));
    assert_false(access_check_site(&rules, "tailopt.test:80", NULL, &why));
    assert_false(access_check_site(&rules, "any.test:8470", NULL, &why));
    assert_int_equal(why.code, REFUSAL_FOREIGN_HOST);
}

/* jansson's own check of UTF-8 is the reference. */
static void any_bytes_become_a_string_and_valid_ones_stay(void **state)
{
    (void)state;
    static const char EDGES[] = "a\x7f\x80\x8f\x90\x9f\xa0\xbf\xc0\xc2\xdf\xe0\xed\xef\xf0\xf4\xf5";
    unsigned seed = 1;
    size_t valid_count = 0;
    for (int trial = 0; trial < 100000; trial++) {
        char text[6] = {0};
        for (int i = rand_r(&seed) % 5; i >= 0; i--) {
            text[i] = EDGES[rand_r(&seed) % (sizeof EDGES - 1)];
        }
        json_t *mended = json_text(text);
        json_t *valid = json_string(text);
        assert_int_equal(json_string_length(mended), strlen(text));
        assert_true(!valid || json_equal(mended, valid));
        valid_count += valid != NULL;
        json_decref(mended);
        json_decref(valid);
    }
    assert_true(valid_count > 1000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(beyond_loopback_any_host_goes_until_some_are_listed),
        cmocka_unit_test(any_bytes_become_a_string_and_valid_ones_stay),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

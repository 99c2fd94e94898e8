/* The spec reader, from the bytes of a request. It calls no model, and so contacts nobody. */
#include "server/datasets/csv.h"
#include "server/spec/spec.h"
#include "tests/fuzz/fuzz.h"

static spec_status load_dataset(void *context, const char *id, dataset *table)
{
    (void)context;
    static const char prices[] = "date,A,B,p\n2024-01-02,10,20,1\n2024-01-03,11,,2\n"
                                 "2024-01-04,12,19,0\n2024-01-05,11,21,1\n";
    if (strcmp(id, "prices") != 0) {
        return SPEC_INVALID;
    }
    json_t *description;
    REQUIRE(csv_read(prices, strlen(prices), &(csv_options){0}, table, &description, NULL) ==
            TAILOPT_OK);
    json_decref(description);
    return SPEC_OK;
}

static spec_sources start_sources(remote_client *client)
{
    remote_session *session = remote_session_create(client, NULL);
    REQUIRE(session);
    return (spec_sources){.load_dataset = load_dataset, .remote = session};
}

/* A job resumes from the text of its filled spec, so that must be accepted too. */
static void check_stored_form(const job_spec *spec, remote_client *client)
{
    const spec_sources sources = start_sources(client);
    size_t size;
    char *text = document_encode(spec->filled, &size);
    REQUIRE(text);
    json_t *document, *faults;
    document_error error;
    job_spec *again;
    REQUIRE(document_decode(text, size, &document, &error) == DOCUMENT_OK);
    REQUIRE(spec_read(document, &sources, &again, &faults) == SPEC_OK && again->n == spec->n);
    spec_free(again);
    remote_session_free(sources.remote);
    json_decref(document);
    free(text);
}

static void check_document(json_t *document)
{
    static remote_client *client;
    REQUIRE(client || remote_client_create(NULL, 0, &client, NULL) == TAILOPT_OK);
    const spec_sources sources = start_sources(client);
    job_spec *spec;
    json_t *faults;
    const spec_status status = spec_read(document, &sources, &spec, &faults);
    if (status == SPEC_OK) {
        check_stored_form(spec, client);
        spec_free(spec);
    } else {
        REQUIRE(status == SPEC_INVALID && json_array_size(faults) > 0);
        json_decref(faults);
    }
    remote_session_free(sources.remote);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    json_t *document;
    document_error error;
    const document_status status = document_decode(data, size, &document, &error);
    if (status == DOCUMENT_OK) {
        check_document(document);
        json_decref(document);
    } else {
        REQUIRE(status != DOCUMENT_NO_MEMORY && fits_in_json(error.detail));
    }
    return 0;
}
